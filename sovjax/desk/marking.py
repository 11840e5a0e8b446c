"""Shift a fitted model's hazards and implied vols, so that it reprices a date's quotes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from sovjax.desk.book import Book, BookPricers, book_values
from sovjax.desk.marks import Marks, OptionMarks
from sovjax.desk.snapshot import Market
from sovjax.market.black import black_price
from sovjax.market.credit import INSTANT, cumulative_hazard
from sovjax.market.curves import Curve
from sovjax.market.deltas import pillar_strike
from sovjax.market.option_quotes import smiles_of
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.models.curve_shape import GRID
from sovjax.models.hazard_curve import HazardCurve, passed_over
from sovjax.models.market_curve import market_curve
from sovjax.numerics.arrays import known_or
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Status

# A marked curve's grid is even in log(1 + t / knee), up to a century.
_KNEE = 0.5
_NODES = 256
_STEP = np.log1p(100 / _KNEE) / (_NODES - 1)
_DEFAULTED = 10.0  # a cumulative hazard
# A curve that is wider than so many times the longest quote is first scaled down, the more so the
# wider it is. A shift alone would leave it with no hazard for years.
_MOST_SHIFTED = 1.3


class MarkedCurve(eqx.Module):
    """A default curve with flat hazards between `times`. Among those are the quotes' `_knots`."""

    times: Array
    hazard_rates: Array  # for each span between the times
    cumulative: Array  # the hazard up to each time
    _knots: Array
    recovery: Array

    @classmethod
    def of(cls, model: Any, knots: Array) -> "MarkedCurve":
        """Return the model's own default curve, before any shift."""
        times = jnp.sort(jnp.append(_KNEE * np.expm1(_STEP * np.arange(_NODES)), knots))
        rises = jnp.diff(cumulative_hazard(model.default_probability(times[1:])), prepend=0)
        # A model that is in default has no shape to lend.
        hazards = jnp.where(rises[0] > _DEFAULTED, 0, rises / jnp.maximum(jnp.diff(times), INSTANT))
        return cls(times, hazards, jnp.append(0, rises.cumsum()), knots, model.recovery)

    @property
    def hazards(self) -> Curve:
        return Curve(self.times[1:], self.hazard_rates)

    def shifted(self, scale: Any, shifts: Array) -> "MarkedCurve":
        """Return the curve with each span's hazard scaled and then shifted, but not below zero."""
        hazards = scale * self.hazard_rates + shifts
        hazards = jnp.where(hazards < 0, 0, hazards)
        cumulative = jnp.append(0, jnp.cumsum(hazards * jnp.diff(self.times)))
        return MarkedCurve(self.times, hazards, cumulative, self._knots, self.recovery)

    def by_span(self, by_knot: Array) -> Array:
        """Spread values over the spans. Each holds up to its knot, and the last for ever."""
        return by_knot[_count_before(self._knots[:-1], self.times[1:])]

    def cumulative_hazard(self, t: Any) -> Array:
        on_grid = (jnp.log1p(jnp.maximum(t, 0) / _KNEE) / _STEP).astype(int)
        span = jnp.minimum(on_grid + _count_before(self._knots, t), len(self.hazard_rates) - 1)
        return self.cumulative[span] + self.hazard_rates[span] * (t - self.times[span])

    def default_probability(self, t: Any) -> Array:
        return -jnp.expm1(-self.cumulative_hazard(t))


class VolShifts(NamedTuple):
    """Market less model vols. Each smile's is a polynomial in delta, which keeps it bounded."""

    expiries: Array
    atm_vols: Array
    smiles: list[tuple[Array, Array]]  # for each expiry: its options' `_delta`, and their shifts

    def at(self, k: Array, t: Array) -> Array:
        """Return the shift at a log moneyness. It is linear between expiries, and flat beyond."""
        delta = _delta(k, t, jnp.interp(t, self.expiries, self.atm_vols))
        total = jnp.zeros_like(k)
        for weights, (nodes, shifts) in zip(np.eye(len(self.smiles)), self.smiles, strict=True):
            diagonal = np.eye(len(nodes), dtype=bool)
            terms = (delta[:, None, None] - nodes) / jnp.where(diagonal, 1, nodes[:, None] - nodes)
            lagrange_basis = jnp.where(diagonal, 1, terms).prod(-1)
            total += jnp.interp(t, self.expiries, weights) * (lagrange_basis @ shifts)
        return total


class MarkShifts(NamedTuple):
    """What takes a model to the marks."""

    scale: Array  # of the model's hazards, before they are shifted
    knots: Array
    hazards: Array  # the shift for each span of a `MarkedCurve` with those knots
    is_repriced: Array  # by credit quote
    spreads: Array  # those quotes, in decimals
    vols: VolShifts | None = None


def is_in_default(model: Any) -> Array:
    """Return whether the model defaults within the first span of a `MarkedCurve`."""
    return cumulative_hazard(model.default_probability(_KNEE * np.expm1(_STEP))) > _DEFAULTED


def mark_shifts(marks: Marks, bumps: Array, model: Any, usd: Curve) -> MarkShifts:
    """Return the shifts to the marks, after `bumps` in decimals to each of their `columns`."""
    by_column = dict(zip(marks.columns, bumps, strict=True))
    credit_bumps = jnp.stack([by_column[column] for column in marks.credit_columns])
    shifts = _credit_shifts(marks, credit_bumps, model, usd)
    if marks.options is None:
        return shifts
    quotes = {c.name: marks.quotes[c.name] + bump / c.scale for c, bump in by_column.items()}
    return shifts._replace(vols=_vol_shifts(model, marks.options, quotes, usd))


def marked_curves(model: Any, shifts: MarkShifts) -> tuple[MarkedCurve, Callable[[], MarkedCurve]]:
    """Return the default curve in dollars, and a function that gives it in local currency."""

    def local_curve() -> MarkedCurve:
        fx_recovery = 1 - model.devaluation_on_default()
        curve = MarkedCurve.of(model.in_local_currency(), shifts.knots)
        return curve.shifted(shifts.scale, fx_recovery * shifts.hazards)

    return MarkedCurve.of(model, shifts.knots).shifted(shifts.scale, shifts.hazards), local_curve


def marked_vols(
    fair: Array, shifts: VolShifts | None, k: Array, years: Array, vol_bump: Any = 0.0
) -> Array:
    """Return the marked vols, from the `fair` ones at the same moneyness and expiry."""
    shift = vol_bump + (0 if shifts is None else shifts.at(k, years))
    return jnp.maximum(fair + shift, 1e-4)


def marked_pricers(
    model: Any,
    marks: Marks,
    shifts: MarkShifts,
    vol_bump: Any = 0.0,
    smile: Callable[[Array], Array] | None = None,
) -> BookPricers:
    """Return what prices a book on the marks. Any `smile` gives the fair vols by moneyness."""

    def option(k: Array, years: Array, is_call: Array) -> tuple[Array, Array]:
        fair = fair_vols(model, k, years) if smile is None else smile(k)
        vol = marked_vols(fair, shifts.vols, k, years, vol_bump) * jnp.exp(marks.log_vol_errors)
        return black_price(k, years, vol, is_call), vol

    return BookPricers(*marked_curves(model, shifts), option)


def marked_values(
    recovery_of: str, model: Any, marks: Marks, bumps: Array, market: Market, book: Book
) -> tuple[Array, Array, Array]:
    """Return `book_values` on the bumped marks, and whether each credit quote is repriced."""
    shifts = mark_shifts(marks, bumps, model, market.usd)
    values, quotes = book_values(marked_pricers(model, marks, shifts), market, book, recovery_of)
    return values, quotes, shifts.is_repriced


def _credit_shifts(marks: Marks, bumps: Array, model: Any, usd: Curve) -> MarkShifts:
    instruments = marks.instruments._replace(consol_rate=model.rate if marks.is_consol else None)
    interpolation = marks.interpolation
    quoted = jnp.stack([marks.quotes[c.name] * c.scale for c in marks.credit_columns])
    shape = None if interpolation is None else interpolation.shape(model, quoted + bumps)
    knots = instruments.years if shape is None else jnp.sort(jnp.append(GRID, instruments.years))
    curve = MarkedCurve.of(model, knots)
    # Where a curve is fitted to bonds and nothing else is quoted, its shape is its mark.
    has_bonds = interpolation is not None and interpolation.shortest_bond is not None
    fair_curve = HazardCurve(shape.curve(), model.recovery) if shape and has_bonds else curve
    fair_spread = lax.stop_gradient(
        instruments.spread(fair_curve, jnp.asarray(len(bumps) - 1), usd)
    )
    quoted = known_or(quoted, fair_spread)
    scale = jnp.minimum(_MOST_SHIFTED * quoted[-1] / jnp.maximum(fair_spread, 1e-12), 1) ** 2
    spreads = quoted + bumps
    if interpolation is None:
        spread = partial(instruments.spread, usd=usd)
        shifts, is_repriced = _bootstrap_shifts(curve, scale, spread, spreads)
        return MarkShifts(scale, knots, curve.by_span(shifts), is_repriced, spreads)
    target, status = market_curve(instruments, spreads, model.recovery, usd, shape)
    shifts = curve.by_span(target.hazards.forwards) - scale * curve.hazard_rates
    is_unmarked = passed_over(status).all()
    scale = jnp.where(is_unmarked, 1, scale)
    return MarkShifts(scale, knots, jnp.where(is_unmarked, 0, shifts), status == Status.OK, spreads)


def _bootstrap_shifts(
    curve: MarkedCurve, scale: Array, spread: Callable[[MarkedCurve, Array], Array], quotes: Array
) -> tuple[Array, Array]:
    """Return the flat shifts at which `spread(curve, n)` is each quote, and whether each exists."""
    places = jnp.arange(len(quotes))

    def solve(shifts: Array, n: Array) -> tuple[Array, tuple[Array, Array]]:
        def residual(shift: Array) -> Array:
            by_span = curve.by_span(jnp.where(places >= n, shift, shifts))
            return spread(curve.shifted(scale, by_span), n) - quotes[n]

        shift, converged = increasing_root(residual, jnp.zeros(()), -HIGHEST_HAZARD, HIGHEST_HAZARD)
        # A quote that is too wide is ignored. One that is too tight leaves its span no hazard.
        shift = jnp.where(converged | (shift < 0), shift, shifts[n])
        return jnp.where(places >= n, shift, shifts), (shift, converged)

    return lax.scan(solve, jnp.zeros_like(quotes), places)[1]


def _vol_shifts(
    model: Any, options: OptionMarks, quotes: Mapping[str, Array], usd: Curve
) -> VolShifts:
    places = options.layout.places
    smiles = smiles_of(options.layout, {**options.unquoted, **quotes}, usd, options.flags)
    t = options.expiries[places]
    k = pillar_strike(smiles.deltas, smiles.vols * jnp.sqrt(t), smiles.flags)
    atm_vols = smiles.vols[: len(options.expiries)]
    deltas = _delta(k, t, atm_vols[places])
    shifts = smiles.vols - fair_vols(model, k, t)
    by_tenor = (np.flatnonzero(places == n) for n in range(len(options.expiries)))
    return VolShifts(options.expiries, atm_vols, [(deltas[x], shifts[x]) for x in by_tenor])


def fair_vols(model: Any, k: Array, t: Array) -> Array:
    """Where an option has no time value to imply a vol, the currency's own stands in."""
    return known_or(model.solve_implied_vol(k, t).value, jnp.sqrt(model.v + 1e-6))


def _delta(k: Array, t: Array, vol: Array) -> Array:
    return ndtr(k / (vol * jnp.sqrt(jnp.maximum(t, 1e-6))))


def _count_before(knots: Array, t: Array) -> Array:
    return jnp.sum(knots < t[..., None], axis=-1, dtype=int)
