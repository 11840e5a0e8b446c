"""Levenberg-Marquardt inside a box: optimistix's trust region, with a descent that has bounds.

Its own descents have none, and a hazard's best value is often exactly zero.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optimistix as optx
from jax import Array

_MOST_STEPS = 200
_TOLERANCE = 1e-10  # on the gain of a step: relative, or for an exact fit absolute
_FIRST_DAMPING = 1e-2  # as a share of the total curvature
_LONGEST_STEP = 1.0


class Minimum(NamedTuple):
    point: Any
    residuals: Any
    jacobian: Any
    converged: Any


class _Local(NamedTuple):
    """The problem around the last point that was accepted."""

    point: Array
    residuals: Array
    jacobian: Array
    settled: Array


class _BoundedDescent(optx.AbstractDescent):
    lower: Array
    upper: Array

    def init(self, y: Array, f_info_struct: Any) -> _Local:
        unknown = jnp.full(f_info_struct.residual.shape, jnp.inf, y.dtype)
        return _Local(y, unknown, jnp.zeros((len(unknown), len(y)), y.dtype), jnp.asarray(False))

    def query(self, y: Array, f_info: Any, state: _Local) -> _Local:
        before = state.residuals @ state.residuals
        after = f_info.residual @ f_info.residual
        settled = ~(jnp.abs(before - after) > _TOLERANCE * (1 + after))  # NaN ends it too
        return _Local(y, f_info.residual, f_info.jac.as_matrix(), settled)

    def step(self, step_size: Array, state: _Local) -> tuple[Array, Any]:
        point, residuals, jacobian, _ = state
        slope = residuals @ jacobian
        held = ((point <= self.lower) & (slope >= 0)) | ((point >= self.upper) & (slope <= 0))
        free = jnp.where(held, 0, jacobian)
        damping = jnp.maximum(_FIRST_DAMPING / step_size, 1e-12)
        ridge = damping * (jnp.sum(free**2) + jnp.finfo(slope.dtype).tiny ** 0.5)
        move = -jnp.linalg.solve(free.T @ free + ridge * jnp.eye(len(slope)), residuals @ free)
        move /= jnp.maximum(1, jnp.abs(move).max() / _LONGEST_STEP)
        # A hair past a bound, so that rounding cannot leave the point just short of it.
        reached = jnp.clip(point + move, self.lower - 1e-13, self.upper + 1e-13)
        return reached - point, optx.RESULTS.successful


class _BoundedLevenbergMarquardt(optx.AbstractGaussNewton):
    rtol: float
    atol: float
    norm: Callable[[Any], Array]
    descent: _BoundedDescent
    search: optx.ClassicalTrustRegion
    verbose: Callable[..., None]

    def __init__(self, lower: Array, upper: Array) -> None:
        self.rtol = 1e-9
        self.atol = 1e-9
        self.norm = optx.max_norm
        self.verbose = lambda **_: None
        self.descent = _BoundedDescent(lower, upper)
        # The default widens only after a near-perfect forecast, which large residuals never allow.
        self.search = optx.ClassicalTrustRegion(high_cutoff=0.5, high_constant=5.0)

    def terminate(self, fn: Any, y: Any, args: Any, options: Any, state: Any, tags: Any) -> Any:
        stopped, result = super().terminate(fn, y, args, options, state, tags)
        return stopped | state.descent_state.settled, result


def least_squares(
    residuals: Callable[[Array], Array], start: Array, lower: Array, upper: Array
) -> Minimum:
    """Minimise the sum of squares. A change of 1 in any coordinate should be large.

    Equal bounds fix a coordinate. A step to where a residual is NaN is refused.
    """

    @jax.jit
    def with_jacobian(point: Array) -> tuple[Array, Array]:
        inside = jnp.clip(point, lower, upper)
        jacobian, values = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(inside)
        jacobian = jnp.where(lower < upper, jacobian, 0)
        return jnp.where(jnp.isfinite(jacobian.sum()), values, jnp.nan), jacobian

    # The solver applies the Jacobian in several places. As a matrix it is compiled once.
    @jax.custom_jvp
    def function(point: Array) -> Array:
        return with_jacobian(point)[0]

    @function.defjvp
    def linearised(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        values, jacobian = with_jacobian(*primals)
        return values, jacobian @ tangents[0]

    solution: optx.Solution = optx.least_squares(
        lambda point, _: function(point),
        _BoundedLevenbergMarquardt(lower, upper),
        jnp.clip(start, lower, upper),
        max_steps=_MOST_STEPS,
        throw=False,
    )
    end = solution.state.descent_state
    converged = (solution.result == optx.RESULTS.successful) & jnp.isfinite(end.residuals).all()
    return Minimum(jnp.clip(end.point, lower, upper), end.residuals, end.jacobian, converged)
