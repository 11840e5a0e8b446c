"""The scalar Riccati equation of a square-root process."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sovjax.numerics.arrays import along_new_axis, as_complex
from sovjax.numerics.lanes import Arrays, broadcast_shape, by_partials
from sovjax.numerics.trig import horner

_SERIES_RADIUS = 0.05
_SERIES_TERMS = 8
_LOG1P_OVER_X = [(-1) ** n / (n + 1) for n in range(8)]
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5
_LEAN = 3**-0.5  # of each half step's source, beyond the mean towards its own Gauss point


def solve_riccati(source: Array, decay: Array, variance: Array, t: Array) -> tuple[Array, Array]:
    """Return b(t) and its integral, where b' = source - decay b - variance b^2 / 2 and b(0) = 0.

    Inputs may be complex, and the results are. `decay` may be negative. Where `decay`,
    `variance` or `t` is zero the results are the limits, with the right gradients.
    """
    source, decay, variance, t = map(as_complex, (source, decay, variance, t))
    # In units of t and of source, two numbers are left: y' = 1 - p y - q y^2 on [0, 1].
    p = decay * t
    q = variance * source * t * t / 2
    ((end, mean),) = by_partials(_unit_solution, tuple(jnp.broadcast_arrays(p, q)))
    return source * t * end, source * t * t * mean


def solve_riccatis(
    equations: Sequence[tuple[Array, Array, Array]], t: Array
) -> tuple[Array, Array]:
    """Apply `solve_riccati` to each (source, decay, variance), on a new first axis.

    XLA then compiles the formula once, and not once for each equation.
    """
    shape = broadcast_shape([t, *(term for equation in equations for term in equation)])
    source, decay, variance = (
        jnp.stack([jnp.broadcast_to(as_complex(term), shape) for term in terms])
        for terms in zip(*equations, strict=True)
    )
    return solve_riccati(source, decay, variance, t)


def solve_driven_riccati(
    source: Callable[[Array], Array], decay: Array, variance: Array, t: Array, steps: int
) -> tuple[Array, Array]:
    """Solve as `solve_riccati` does, for a source that varies. `t` has the result's shape.

    Each half step holds the source constant and is solved exactly, so no step is too stiff. That
    is a fourth-order Magnus method, and extrapolating from twice the `steps` makes it sixth.
    """
    decay, variance, t = map(as_complex, (decay, variance, t))
    gauss = along_new_axis(_GAUSS.astype(t.dtype), t.ndim)

    def half_step(state: Any, held: Array) -> tuple[Any, None]:
        b, area, length = state
        # Measured from its value so far, b obeys the same kind of equation from zero.
        slope = held - (decay + variance * b / 2) * b
        rise, extra = solve_riccati(slope, decay + variance * b, variance, length)
        return (b + rise, area + b * length + extra, length), None

    def step(state: Array, shares: Any) -> tuple[Array, Array]:
        start = t * shares[0]
        length = t * (shares[1] - shares[0])
        early, late = source(start + gauss * length)
        mean = (early + late) / 2
        lean = _LEAN * (early - late)
        b, area = jnp.where(shares[0] == 0, 0, state)
        moved, _ = lax.scan(half_step, (b, area, length / 2), jnp.stack([mean + lean, mean - lean]))
        return (jnp.stack(moved[:2]),) * 2

    # Steps crowd near zero, where the source changes fastest.
    grids = [np.linspace(0, 1, count + 1) ** 2 for count in (steps, 2 * steps)]
    shares = np.vstack([np.column_stack([grid[:-1], grid[1:]]) for grid in grids]).astype(t.dtype)
    fine, path = lax.scan(step, jnp.zeros((2, *t.shape), t.dtype), shares)
    b, area = fine + (fine - path[steps - 1]) / 15
    return b, area


def _unit_solution(coefficients: Arrays) -> Arrays:
    p, q = coefficients
    small = (_norm(p) < _SERIES_RADIUS**2) & (_norm(4 * q) < _SERIES_RADIUS**4)
    # Each branch gets harmless inputs where it is not used, or its NaN would reach the gradient.
    near = _series(jnp.where(small, p, 0), jnp.where(small, q, 0))
    far = _closed_form(jnp.where(small, 1, p), q)
    # As one array, its second derivatives compile three times sooner.
    return (jnp.where(small, jnp.stack(near), jnp.stack(far)),)


def _norm(z: Array) -> Array:
    return z.real**2 + z.imag**2


def _series(p: Array, q: Array) -> tuple[Array, Array]:
    terms = [jnp.zeros_like(p), jnp.ones_like(p)]
    for n in range(1, _SERIES_TERMS):
        square = sum(terms[i] * terms[n - i] for i in range(1, n))
        terms.append((p * terms[n] + q * square) * (-1 / (n + 1)))
    end = sum(terms[1:], terms[0])
    return end, sum((term * (1 / (n + 1)) for n, term in enumerate(terms)), terms[0])


def _closed_form(p: Array, q: Array) -> tuple[Array, Array]:
    root = jnp.sqrt(p * p + 4 * q)
    # The solution is even in the root. The principal one keeps the logarithm on its branch, but
    # root + p vanishes with q when p < 0. There the other root is safe, as the logarithm is small.
    flip = (p.real < 0) & (_norm(root + p) < jnp.exp(-2 * root.real))
    root = jnp.where(flip, -root, root)
    ramp = -jnp.expm1(-root) / root
    level = 2 / (root + p)
    bend = -q * level * ramp
    return ramp / (1 + bend), level * (1 - ramp * _log1p_over_x(bend))


def _log1p_over_x(x: Array) -> Array:
    small = _norm(x) < 1e-4
    safe = jnp.where(small, 1, x)
    return jnp.where(small, horner(_LOG1P_OVER_X, jnp.where(small, x, 0)), jnp.log1p(safe) / safe)
