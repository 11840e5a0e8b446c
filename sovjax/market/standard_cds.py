"""The standard CDS contract, priced as the ISDA standard model prices it."""

from collections.abc import Callable
from math import factorial, prod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.market.cds import HALF_DAY, PREMIUM_YEAR, CDSLegs
from sovjax.market.cds_dates import cash_settlement, premiums
from sovjax.market.credit import CreditModel, check_pricing, cumulative_hazard
from sovjax.market.curves import Curve, as_curve
from sovjax.market.schedule import as_days
from sovjax.numerics.arrays import common_floats
from sovjax.numerics.lanes import broadcast_shape
from sovjax.numerics.module import Module
from sovjax.numerics.piecewise import POINTS, evaluate_pieces, fit_pieces
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Solution, Status, solution
from sovjax.numerics.trig import horner

_YEAR = np.timedelta64(365, "D")
_RAMP = [(-1) ** n / (factorial(n) * (n + 2)) for n in range(7)]
HIGHEST_HAZARD = 100.0


class _Schedules(NamedTuple):
    """In years on the curves' clock, for each distinct contract. Periods are on a first axis."""

    traded: Array
    settled: Array
    accrued: Array
    starts: Array  # the ends of the days before each period, and of its last day
    ends: Array
    payments: Array


class _Slices(NamedTuple):
    """Spans of time with one forward rate and hazard, and within one premium period."""

    start: Array
    length: Array
    interest: Array  # the forward rate times the length
    discount: Array  # to the start, from cash settlement
    accrued: Array  # at the start
    premium: Array  # the present value of a premium of 1 that is earned at the end, if any


class StandardCDS(Module):
    """A batch of standard contracts is valued from the buyer's side, per unit of notional.

    Spreads, coupons and recoveries are in decimals, and broadcast against the batch. `rate` is one
    dollar zero rate or one `Curve`.
    """

    _schedules: _Schedules
    _which: Array

    def __init__(
        self, date: Any, maturity: Any, *, curve_date: Any = None, calendar: str | None = None
    ) -> None:
        """Trade dates and maturities broadcast. Curves start on `curve_date`, or else on `date`.

        Premium dates and cash settlement keep off the holidays of any `calendar`, as in `Bond`.
        With none they keep off Juneteenth alone, for trades since 20 June 2022.
        """
        date, maturity = np.broadcast_arrays(as_days(date), as_days(maturity))
        keys = date.astype(np.int64) * 2**32 + maturity.astype(np.int64)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        traded = date.ravel()[first]
        padded = np.array(premiums(traded, maturity.ravel()[first], calendar))
        origin = traded if curve_date is None else as_days(curve_date)
        starts, ends, payments = (padded - origin) / _YEAR
        start = (traded - origin) / _YEAR
        settled = (cash_settlement(traded, calendar) - origin) / _YEAR
        accrued = ((traded - padded[0, 0]).astype(int) + 1) / 360
        times = start, settled, accrued, starts - 1 / 365, ends - 1 / 365, payments
        self._schedules = jax.device_put(_Schedules(*times))
        self._which = jax.device_put(which.reshape(date.shape).astype(np.int32))

    @property
    def accrued(self) -> Array:
        """Return the years of premium that the seller refunds, as the first coupon is whole."""
        return self._schedules.accrued[self._which]

    @jax.jit
    def legs(self, model: CreditModel, rate: ArrayLike | Curve) -> CDSLegs:
        """Return the protection leg and the clean annuity under `model`, at cash settlement."""
        check_pricing(model, "face")

        def cumulative(t: Array) -> Array:
            # From zero, so that a model which is already in default pays out at once.
            return jnp.where(t > 0, cumulative_hazard(model.default_probability(t)), 0)

        slices = self._slices(as_curve(rate), getattr(model, "_knots", jnp.zeros(0)))
        loss, annuity = self._sum(slices, lambda t, length: cumulative(t + length) - cumulative(t))
        return CDSLegs((1 - model.recovery) * loss, annuity)

    def par_spread(self, model: CreditModel, rate: ArrayLike | Curve) -> Array:
        """Return the coupon, in decimals, that gives a clean price of zero under `model`."""
        protection, annuity = self.legs(model, rate)
        return protection / annuity

    def value(self, model: CreditModel, coupon: ArrayLike, rate: ArrayLike | Curve) -> Array:
        """Return the cash that the buyer pays under `model`, net of the accrued premium."""
        protection, annuity = self.legs(model, rate)
        return protection - coupon * (annuity + self.accrued)

    @jax.jit
    def upfront(
        self,
        spread: ArrayLike,
        coupon: ArrayLike,
        rate: ArrayLike | Curve,
        recovery: ArrayLike = 0.4,
    ) -> Solution:
        """Return the cash that the buyer pays at a quoted `spread`, and a status.

        The cash is the `value` under the flat hazard whose par spread is `spread`.
        """
        valid, spread, coupon, recovery = _sound(spread, coupon, recovery)
        annuity, status = self._flat_annuity(spread, 0 * spread, recovery, as_curve(rate))
        cash = (spread - coupon) * annuity - coupon * self.accrued
        return solution(cash, jnp.where(valid, status, Status.INVALID_INPUT))

    @jax.jit
    def quoted_spread(
        self,
        upfront: ArrayLike,
        coupon: ArrayLike,
        rate: ArrayLike | Curve,
        recovery: ArrayLike = 0.4,
    ) -> Solution:
        """Return the quoted spread, in decimals, that gives this `upfront` cash, and a status."""
        valid, upfront, coupon, recovery = _sound(upfront, coupon, recovery)
        clean = upfront + coupon * self.accrued
        annuity, status = self._flat_annuity(coupon, clean, recovery, as_curve(rate))
        return solution(coupon + clean / annuity, jnp.where(valid, status, Status.INVALID_INPUT))

    def _flat_annuity(self, coupon: Array, clean: Array, recovery: Array, curve: Curve) -> Solution:
        """Return the annuity at the flat hazard that gives this clean price."""
        slices = self._slices(curve, jnp.zeros(0))
        legs = self._flat_legs(slices, broadcast_shape([coupon, clean, recovery, self._which]))

        def gap(hazard: Array) -> Array:
            loss, annuity = legs(hazard)
            return ((1 - recovery) * loss - clean) / annuity - coupon

        riskless = (slices.premium.sum(axis=0) - self._schedules.accrued)[self._which]
        guess = PREMIUM_YEAR * (coupon + clean / riskless) / (1 - recovery)
        start = lax.stop_gradient(jnp.clip(guess, 0, HIGHEST_HAZARD / 2))
        hazard, converged = increasing_root(gap, start, -1e-6, HIGHEST_HAZARD)
        status = jnp.select(
            jnp.broadcast_arrays(jnp.isnan(guess), guess < -1e-12, ~converged),
            [Status.INVALID_INPUT, Status.NEGATIVE_HAZARD, Status.TOO_WIDE],
            Status.OK,
        )
        return Solution(legs(jnp.where(status == Status.OK, hazard, 0))[1], status)

    def _flat_legs(self, slices: _Slices, shape: tuple[int, ...]) -> Callable[[Array], Any]:
        """Return `_sum` as a function of a flat hazard, for quotes of this shape."""
        count = len(self._schedules.traded)
        if prod(shape) < count * len(POINTS):
            return lambda hazard: self._sum(slices, lambda _, length: hazard * length)
        # Many quotes share each contract, so interpolate its legs, within 1e-11 in float64.
        years = lax.stop_gradient(slices.length.sum(axis=0).max())
        reach = jnp.log1p(HIGHEST_HAZARD * years)
        hazards = jnp.expm1(POINTS.astype(reach.dtype)[:, None] * reach) / years
        distinct = eqx.tree_at(lambda batch: batch._which, self, jnp.arange(count))
        tables = [
            fit_pieces(leg) for leg in distinct._sum(slices, lambda _, length: hazards * length)
        ]
        return lambda hazard: [
            evaluate_pieces(table, self._which, jnp.log1p(hazard * years) / reach)
            for table in tables
        ]

    def _slices(self, curve: Curve, hazard_knots: Array) -> _Slices:
        traded, settled, _, starts, ends, payments = self._schedules
        knots = jnp.concatenate([curve.times[:-1], hazard_knots]).astype(ends.dtype)[:, None]
        stops = jnp.sort(jnp.vstack([ends, jnp.clip(knots, traded, ends[-1])]), axis=0)
        start = jnp.vstack([traded, stops[:-1]])
        period = jnp.minimum(jnp.sum(ends[:, None] <= start, axis=0), len(ends) - 1)
        opened, closed, paid = (
            jnp.take_along_axis(dates, period, axis=0) for dates in (starts, ends, payments)
        )
        earned = jnp.where((stops == closed) & (stops > start), closed - opened, 0)
        return _Slices(
            start,
            stops - start,
            curve.forward_rate((start + stops) / 2) * (stops - start),
            curve.discount(start) / curve.discount(settled),
            start - opened + HALF_DAY,
            PREMIUM_YEAR * earned * curve.discount(paid) / curve.discount(settled),
        )

    def _sum(self, slices: _Slices, hazard: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """Return the value of 1 paid on default, and the clean annuity.

        `hazard` is over a slice.
        """

        def add(totals: Any, row: _Slices) -> tuple[Any, None]:
            alive, loss, annuity = totals
            start, length, interest, discount, accrued, premium = (x[self._which] for x in row)
            rise = hazard(start, length)
            survival = jnp.exp(-rise)
            level, ramp = _decay_moments(
                rise + interest, survival * jnp.exp(-row.interest)[self._which]
            )
            density = alive * discount * rise
            on_default = PREMIUM_YEAR * density * (accrued * level + length * ramp)
            alive *= survival
            return (alive, loss + density * level, annuity + on_default + alive * premium), None

        zeros = 0 * hazard(*[self.accrued] * 2)
        _, loss, annuity = lax.scan(add, (zeros + 1, zeros, zeros), slices)[0]
        return loss, annuity - self.accrued


def _sound(quote: ArrayLike, coupon: ArrayLike, recovery: ArrayLike) -> tuple[Array, ...]:
    """Return which lanes are valid, and inputs whose stand-ins keep NaN out of the gradient."""
    given = common_floats(quote, coupon, recovery)
    valid = jnp.isfinite(given[0]), jnp.isfinite(given[1]), (given[2] >= 0) & (given[2] < 1)
    return valid[0] & valid[1] & valid[2], *(
        jnp.where(*pair, 0.01) for pair in zip(valid, given, strict=True)
    )


def by_row(contracts: StandardCDS) -> StandardCDS:
    """Return a table of contracts as NumPy arrays with the rows first, for `vmap`."""
    which = np.asarray(contracts._which)
    schedules: Any = (np.moveaxis(np.asarray(x)[..., which], -2, 0) for x in contracts._schedules)
    return _rebuilt(contracts, _Schedules(*schedules), np.indices(which.shape, np.int32)[1])


def single(contracts: StandardCDS, n: Array) -> StandardCDS:
    """Return one of a row of contracts, which is then priced without the others."""
    schedules = (x[..., contracts._which[n], None] for x in contracts._schedules)
    return _rebuilt(contracts, _Schedules(*schedules), jnp.zeros((), np.int32))


def shared_legs(contracts: StandardCDS, model: CreditModel, rate: Curve) -> CDSLegs:
    """Return the `legs` under a model that has no batch, pricing each distinct contract once."""
    each = jnp.arange(len(contracts._schedules.traded))
    legs = _rebuilt(contracts, contracts._schedules, each).legs(model, rate)
    return CDSLegs(*(leg[contracts._which] for leg in legs))


def with_spare_periods(contracts: StandardCDS) -> StandardCDS:
    """Pad with empty periods and a spare schedule, so that other dates share a program."""
    fields: list[Any] = [np.asarray(field) for field in contracts._schedules]
    extra = np.tile(fields[4][-1], (-len(fields[4]) % 8, 1))
    fields[3:] = [np.vstack([field, extra]) for field in fields[3:]]
    columns = np.arange(len(fields[0]) + len(fields[0]) % 2) % len(fields[0])
    return _rebuilt(contracts, _Schedules(*(x[..., columns] for x in fields)), contracts._which)


def _rebuilt(contracts: StandardCDS, schedules: _Schedules, which: Any) -> StandardCDS:
    return eqx.tree_at(
        lambda batch: (batch._schedules, batch._which), contracts, (schedules, which)
    )


def _decay_moments(x: Array, decayed: Array) -> tuple[Array, Array]:
    """Return the integrals of exp(-x s) and s exp(-x s) from 0 to 1, given exp(-x)."""
    small = jnp.abs(x) < 0.05
    inverse = 1 / jnp.where(small, 1, x)
    ramp = jnp.where(small, horner(_RAMP, x), ((1 - decayed) * inverse - decayed) * inverse)
    return decayed + x * ramp, ramp
