"""The paper's whole problem in cbfpy with ElastiQP: 601 barrier rows, torque and power."""

import os

# What cbfpy recommends on a CPU, set before JAX loads.
os.environ["JAX_ENABLE_X64"] = "1"
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

PHI, K, X2 = 1.75, 0.7, 0.2
DECAY = np.exp(-K * np.linspace(0, 8, 100))
GAINS = np.append(np.full(600, 15.0), 1.0)
# The penalty is above every multiplier, so a problem that has a solution gets that solution.
PENALTY, TOLERANCE = 1e5, 1e-6


class Pendulum(CBFConfig):
    def __init__(self) -> None:
        super().__init__(
            n=2,
            m=1,
            u_min=[-1.1],
            u_max=[1.2],
            cbf_relaxation_penalty=PENALTY,
            control_relaxation_penalty=PENALTY,
            solver_tol=TOLERANCE,
            backend="elastiqp",
        )
        self.constraint_relaxation_penalties += (PENALTY, PENALTY)

    def f(self, z: jax.Array) -> jax.Array:
        return jnp.array([z[1], jnp.sin(z[0])])

    def g(self, z: jax.Array) -> jax.Array:
        return jnp.array([[0.0], [1.0]])

    def h_1(self, z: jax.Array) -> jax.Array:
        angle, rate = z[0] + (1 - DECAY) / K * z[1], DECAY * z[1]
        torque = -jnp.sin(angle) - K * rate
        power = rate * torque
        end = 1 - (angle[-1:] / PHI) ** 2 - (rate[-1:] / X2) ** 2
        parts = [PHI - angle, angle + PHI, 1.2 - torque, torque + 1.1, 0.2 - power, power + 0.7]
        return jnp.concatenate([*parts, end])

    def alpha(self, h: jax.Array) -> jax.Array:
        return GAINS * h


@jax.tree_util.register_static
class WithPower(CBF):
    """cbfpy has no mixed constraints, so their two rows are appended to its own."""

    def G_qp(self, z: jax.Array, u_des: jax.Array) -> jax.Array:
        return jnp.vstack([super().G_qp(z, u_des), z[1:], -z[1:]])

    def h_qp(self, z: jax.Array, u_des: jax.Array) -> jax.Array:
        return jnp.concatenate([super().h_qp(z, u_des), jnp.array([0.2, 0.7])])


def build() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From NumPy arrays to a NumPy array, as a node would call it."""
    solve = WithPower.from_config(Pendulum()).safety_filter
    return lambda state, desired: np.asarray(solve(state, desired))
