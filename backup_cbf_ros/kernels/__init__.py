"""CasADi functions on named buffers, their machine code, and its cache."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
