"""The market's own default curve: piecewise-flat hazards that reprice a set of CDS."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.errors import ConvergenceWarning, InputError
from sovjax.market.cds_dates import standard_maturity
from sovjax.market.curves import Curve, as_curve
from sovjax.market.schedule import as_days
from sovjax.market.standard_cds import HIGHEST_HAZARD, StandardCDS, single
from sovjax.models.curve_shape import CurveShape, shaped
from sovjax.models.default_curve import DefaultCurve
from sovjax.models.domains import check_domains, nested, number, replaced
from sovjax.notices import warn
from sovjax.numerics.arrays import Numbers, as_float, chosen, common_floats, known_or
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Solution, Status


class HazardCurve(DefaultCurve):
    """This model's default intensity is the forward rate of the curve `hazards`."""

    hazards: Curve = nested()
    recovery: Numbers = number(0, 1, default=0.4)

    def __check_init__(self) -> None:
        check_domains(self)

    @jax.jit
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability of default within `t` years."""
        curve, years = common_floats(self.hazards, t)
        return -jnp.expm1(-curve.zero_rate(years) * jnp.maximum(years, 0))

    @property
    def _knots(self) -> Array:
        return jnp.ravel(self.hazards.times[..., :-1])

    @classmethod
    def bootstrap(
        cls,
        date: Any,
        tenors: Sequence[Any],
        spreads: Any,
        rate: ArrayLike | Curve,
        recovery: ArrayLike = 0.4,
        *,
        roll: str | None = None,
    ) -> Solution:
        """Return the curve under which standard contracts traded on `date` have these `spreads`.

        `tenors` are like "5y", or maturity dates, in any order. `spreads` are par spreads in
        decimals, with one for each tenor on the last axis, and the status has the same layout.
        `rate` is a dollar zero rate or a `Curve`, and `roll` is as in `standard_maturity`. Where a
        quote needs a negative hazard, the curve has a hazard of zero and does not reprice it.
        """
        ends = as_days([_maturity(date, tenor, roll) for tenor in tenors])
        spreads, recovery = common_floats(as_float(spreads), recovery)
        if len(set(ends)) < len(ends) or spreads.shape[-1:] != ends.shape:
            raise InputError("Give one spread for each tenor, and no two tenors of one maturity.")
        order = np.argsort(ends)
        times = (ends[order] - as_days(date)) / np.timedelta64(365, "D")
        contracts = StandardCDS(date, ends[order])
        hazards, status = _strip_until_a_failure(
            contracts, times, spreads[..., order], recovery, as_curve(rate)
        )
        status = status[..., np.argsort(order)]
        if not isinstance(status, jax.core.Tracer):
            for tenor, codes in zip(tenors, np.reshape(status, (-1, len(ends))).T, strict=True):
                for code in set(codes.tolist()) - {Status.OK}:
                    message = f"The {tenor} CDS: {Status(code).remedy}"
                    warn(Status(code).name.lower(), message, ConvergenceWarning)
        # Unchecked, because the status already reports a lane with an impossible recovery.
        return Solution(replaced(cls(Curve(times, hazards)), recovery=recovery), status)


def _maturity(date: Any, tenor: Any, roll: str | None) -> Any:
    is_tenor = isinstance(tenor, str) and re.fullmatch(r"\s*\d+[a-zA-Z]\s*", tenor)
    return standard_maturity(date, tenor, roll=roll) if is_tenor else as_days(tenor)


def strip(
    spread_of: Callable[[HazardCurve, Array], Array],
    times: Array,
    spreads: Array,
    recovery: Array,
    shape: CurveShape | None = None,
) -> tuple[Array, Array]:
    """Return one curve's mean hazards up to each of the `times`, and a status for each.

    `spread_of(curve, n)` is the spread that the nth of the `spreads` quotes. One that is missing
    or too wide is passed over: the next hazard reaches back across it.
    """
    places = jnp.arange(len(times))

    def solve(so_far: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
        hazards, matched = so_far
        spread = known_or(spreads[n], 0.01)
        first_open = jnp.max(jnp.where(matched, places + 1, 0))
        binding = matched | (places == n)
        # The curve is linear in the hazard that is sought.
        sought = places >= first_open
        fixed = shaped(times, jnp.where(sought, 0, hazards), binding, shape)
        per_unit = shaped(times, sought.astype(spreads.dtype), binding, shape)

        def gap(hazard: Array) -> Array:
            curve = Curve(fixed.times, fixed.forwards + hazard * per_unit.forwards)
            return spread_of(HazardCurve(curve, recovery), n) - spread

        start = lax.stop_gradient(jnp.clip(spread / (1 - recovery), 0, 1))
        hazard, converged = increasing_root(gap, start, 0, HIGHEST_HAZARD)
        at_zero = gap(0 * start)
        status = jnp.select(
            [~jnp.isfinite(at_zero + spreads[n]), at_zero > 1e-12, ~converged & (at_zero < -1e-12)],
            [Status.INVALID_INPUT, Status.NEGATIVE_HAZARD, Status.TOO_WIDE],
            Status.OK,
        )
        solved = (
            jnp.where(sought, jnp.where(at_zero >= 0, 0, hazard), hazards),
            binding,
        )
        return chosen(passed_over(status), so_far, solved), status

    (hazards, _), status = lax.scan(solve, (jnp.zeros_like(spreads), places < 0), places)
    return hazards, status


def passed_over(status: Any) -> Any:
    return (status == Status.INVALID_INPUT) | (status == Status.TOO_WIDE)


@jax.jit
def _strip_until_a_failure(
    contracts: StandardCDS, times: Array, spreads: Array, recovery: Array, curve: Curve
) -> tuple[Array, Array]:
    def one_curve(spreads: Array, recovery: Array) -> tuple[Array, Array]:
        valid = (recovery >= 0) & (recovery < 1)
        spreads = jnp.where(valid, spreads, jnp.nan)
        recovery = jnp.where(valid, recovery, 0.4)
        hazards, status = strip(
            lambda model, n: single(contracts, n).par_spread(model, curve), times, spreads, recovery
        )
        failed = jnp.cumsum(passed_over(status)) > 0
        later = jnp.append(False, failed[:-1])
        return jnp.where(failed, jnp.nan, hazards), jnp.where(later, Status.INVALID_INPUT, status)

    return jnp.vectorize(one_curve, signature="(n),()->(n),(n)")(spreads, recovery)
