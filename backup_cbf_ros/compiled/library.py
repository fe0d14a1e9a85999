"""One model's C tick, compiled and loaded into this process."""

from __future__ import annotations

import ctypes
import re
from ctypes import c_char_p, c_double, c_int, c_size_t, c_void_p
from pathlib import PurePosixPath

from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.compiled.sources import WRITTEN, c_sources
from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.kernels.compiler import find_compiler
from backup_cbf_ros.kernels.native import loaded
from backup_cbf_ros.tick.prediction import MEMORY


class CExcess(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("key", c_char_p), ("amount", c_double), ("seen", c_double))


# The result of each function, and then its arguments.
_SIGNATURES = {
    "bridge_filter_size": (c_size_t,),
    "bridge_cause_size": (c_size_t,),
    "bridge_cause": (c_void_p, c_void_p),
    "bridge_tick": (c_int, c_void_p, c_void_p),
    "bridge_predict": (None, c_void_p, c_void_p, c_double, c_double),
    "bridge_override": (None, c_void_p, c_void_p, c_double),
    "safety_reset": (c_int, c_void_p, c_void_p),
    "safety_restart": (c_int, c_void_p, c_void_p),
    "safety_set_parameters": (c_int, c_void_p, c_void_p),
    "safety_excesses": (c_int, c_void_p, c_void_p, c_int),
    "safety_name_cause": (c_int, c_void_p, c_void_p, c_void_p, c_int),
}


def load_library(parts: Parts) -> ctypes.CDLL:
    """`parts` must be symbolic. Raises one of `kernels.native.FAILURES`."""
    compiler, files = find_compiler(), c_sources(parts, MEMORY)
    files["bridge.c"] = (WRITTEN / "bridge.c").read_text("utf-8")
    with loading(parts.model.source, "compiling the tick"):
        # A PyDLL keeps the interpreter's lock, which another thread might be slow to give back.
        library = loaded(_joined(files), compiler, ctypes.PyDLL)
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def _joined(files: dict[str, str]) -> str:
    """The C files as one, with each header where it is first included."""
    left = {PurePosixPath(path).name: text for path, text in files.items()}

    def take(name: str) -> str:
        text = left.pop(name, "")
        return re.sub(r'^#include "(.+)"$', lambda found: take(found[1]), text, flags=re.MULTILINE)

    return "\n".join([take(name) for name in list(left) if name.endswith(".c")])
