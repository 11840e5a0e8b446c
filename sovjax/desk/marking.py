"""A book's value on the day's quotes: the fitted model, with the shifts that reprice them."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from sovjax.calibration.cdfx.layout import Layout
from sovjax.data.columns import Column, columns_of
from sovjax.desk.book import Book, Pricers, book_values
from sovjax.desk.credit_marks import MarkedCurve, hazard_shifts
from sovjax.desk.snapshot import Market
from sovjax.desk.vol_marks import VolShifts, model_vols, vol_shifts
from sovjax.jobs import run_compiled
from sovjax.market.black import black_price
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags
from sovjax.market.standard_cds import StandardCDS, single
from sovjax.numerics.arrays import known_or

# A curve that is wider than so many times the longest quote is first scaled down, the more so the
# wider it is. A shift alone would leave it with no hazard for years.
_MOST_SHIFTED = 1.3


class Marks(eqx.Module):
    """What a date's prices are marked to."""

    quotes: dict[str, Any]  # by column, in its units. A credit quote of NaN takes the model's value
    years: Any  # to the end of each credit quote
    contracts: StandardCDS | None  # None for an index
    perpetual: bool = eqx.field(static=True)  # whether that index is a consol's
    layout: Layout | None = eqx.field(static=True, default=None)  # of the options
    expiries: Any = None
    flags: Flags | None = None
    unquoted: dict[str, Any] = eqx.field(default_factory=dict)  # the model's half of a lone wing

    @property
    def columns(self) -> list[Column]:
        return columns_of(self.quotes)

    @property
    def credit(self) -> list[Column]:
        return columns_of(self.quotes, "cds", "spread_bp", "spread")


class Shifts(NamedTuple):
    scale: Array  # of the model's hazards, before they are shifted
    hazards: Array
    found: Array  # whether each credit quote is repriced
    spreads: Array  # those quotes
    vols: VolShifts | None


def shifts_to(marks: Marks, moves: Array, model: Any, usd: Curve) -> Shifts:
    """With each of the `columns` higher by one of the `moves`, in decimals."""
    curve, moved = MarkedCurve.of(model, marks.years), dict(zip(marks.columns, moves, strict=True))

    def spread(own: MarkedCurve, n: Array) -> Array:
        if marks.contracts is not None:
            return single(marks.contracts, n).par_spread(own, usd)
        return own.perpetual_spread(model.rate) if marks.perpetual else own.zero_spread()

    fair = lax.stop_gradient(spread(curve, jnp.asarray(len(marks.credit) - 1)))
    quoted = jnp.stack([known_or(marks.quotes[c.name] * c.scale, fair) for c in marks.credit])
    scale = jnp.minimum(_MOST_SHIFTED * quoted[-1] / jnp.maximum(fair, 1e-12), 1) ** 2
    spreads = quoted + jnp.stack([moved[c] for c in marks.credit])
    hazards = scale, *hazard_shifts(curve, scale, spread, spreads), spreads
    if marks.layout is None or marks.flags is None:
        return Shifts(*hazards, None)
    quotes = marks.unquoted | {c.name: marks.quotes[c.name] + x / c.scale for c, x in moved.items()}
    return Shifts(
        *hazards, vol_shifts(model, marks.layout, quotes, marks.expiries, marks.flags, usd)
    )


def marked_pricers(model: Any, marks: Marks, shifts: Shifts, extra_vol: Any = 0.0) -> Pricers:
    def local() -> MarkedCurve:
        kept = 1 - model.devaluation_on_default()
        curve = MarkedCurve.of(model.in_local_currency(), marks.years)
        return curve.shifted(shifts.scale, kept * shifts.hazards)

    def option(k: Array, years: Array, is_call: Array) -> tuple[Array, Array]:
        shift = extra_vol + (0 if shifts.vols is None else shifts.vols.at(k, years))
        vol = jnp.maximum(model_vols(model, k, years) + shift, 1e-4)
        return black_price(k, years, vol, is_call), vol

    return Pricers(
        MarkedCurve.of(model, marks.years).shifted(shifts.scale, shifts.hazards), local, option
    )


def marked_values(
    model: Any, marks: Marks, moves: Any, market: Market, book: Book, recovery_of: str
) -> tuple[Any, Any, Any]:
    """`book_values`, and `Shifts.found`."""
    price = partial(_values, recovery_of=recovery_of)
    return run_compiled(price, model, marks, moves, market, book, brief=True)


def _values(
    model: Any, marks: Marks, moves: Array, market: Market, book: Book, recovery_of: str
) -> tuple[Array, ...]:
    shifts = shifts_to(marks, moves, model, market.usd)
    return *book_values(
        marked_pricers(model, marks, shifts), market, book, recovery_of
    ), shifts.found
