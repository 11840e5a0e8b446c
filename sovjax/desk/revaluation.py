"""Mark a book afresh in each scenario, vmapped over the scenarios in chunks.

Marking and pricing are two programs, so that countries which quote the same series share the first
whatever they hold.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.desk.bond_shifts import BondShifts
from sovjax.desk.book import (
    Book,
    at_bond_prices,
    book_values,
    values_after_default,
    warn_of_low_prices,
)
from sovjax.desk.marking import MarkedCurve, MarkShifts, fair_vols, mark_shifts, marked_pricers
from sovjax.desk.marks import Marks, warn_of_unrepriced
from sovjax.desk.pricing import BookValuer
from sovjax.desk.sensitivities import JUMP_PROBABILITIES, log_jumps_of
from sovjax.desk.snapshot import Market
from sovjax.market.bonds import CashFlows
from sovjax.market.credit import INSTANT
from sovjax.market.curves import Curve
from sovjax.runner.rows import cached_jit, chunk_size, map_rows

_CHUNK_ON_CPU = 256  # scenarios
_CHUNK_OFF_CPU = 1024
_SMILE_NODES = 32
_GRID = np.linspace(0, 1, 384) ** 2  # shares of the longest bond's life


class MarketMoves(NamedTuple):
    """One country's scenarios, which are on the first axis."""

    bumps: Any  # to each of the marks' columns, in decimals
    log_fx: Any
    usd: Any  # to the forward rates of the market's curves
    local: Any

    @classmethod
    def none(cls, valuer: BookValuer) -> "MarketMoves":
        """Return the one scenario in which nothing moves."""
        _, usd, local = valuer.market
        sizes = len(usd.times), 1 if local is None else len(local.times)
        bumps = np.zeros((1, len(valuer.marks.columns)))
        return cls(bumps, np.zeros(1), *(np.zeros((1, size)) for size in sizes))

    def applied_to(self, market: Market) -> Market:
        """Return the market in one scenario."""
        fx, usd, local = market
        return Market(
            fx * jnp.exp(self.log_fx),
            Curve(usd.times, usd.forwards + self.usd),
            None if local is None else Curve(local.times, local.forwards + self.local),
        )


class Today(NamedTuple):
    """A country's book on its marks."""

    values: np.ndarray  # by position, in dollars
    default_losses: np.ndarray
    spreads: np.ndarray  # by credit quote, in decimals
    bond_shifts: BondShifts | None


def value_today(valuer: BookValuer) -> Today:
    """Return the marked values, and what an immediate default would take from each."""
    snapshot = valuer.snapshot
    shifts = jax.tree.map(itemgetter(0), _marked(valuer, MarketMoves.none(valuer)))
    warn_of_unrepriced(snapshot, valuer.marks, shifts.is_repriced)
    function = cached_jit(partial(_before_and_after_default, snapshot.spec.recovery_of))
    values, bond_shifts, after_default = function(
        shifts, snapshot.model, valuer.marks, valuer.market, valuer.book
    )
    held = slice(len(valuer.labels))
    warn_of_low_prices(snapshot.country, valuer.labels["name"], valuer.book, bond_shifts)
    return Today(values[held], (values - after_default)[held], shifts.spreads, bond_shifts)


def scenario_losses(
    valuer: BookValuer, today: Today, moves: MarketMoves
) -> tuple[np.ndarray, np.ndarray]:
    """Return scenarios x positions of losses, and which scenarios reprice all that today does."""
    # Losses are from a first scenario with no move, so that the error of the bonds' grid cancels.
    moves = MarketMoves(*map(np.concatenate, zip(MarketMoves.none(valuer), moves, strict=True)))
    shifts = _marked(valuer, moves)
    function = partial(_values, valuer.snapshot.spec.recovery_of)
    book = valuer.book.with_bond_shifts(today.bond_shifts)
    shared = valuer.snapshot.model, valuer.marks, valuer.market, book
    values = _in_chunks(function, (moves, shifts), *shared)[:, : len(today.values)]
    is_repriced = (shifts.is_repriced[1:] | ~shifts.is_repriced[0]).all(axis=1)
    return values[0] - values[1:], np.asarray(is_repriced)


def _in_chunks(function: Callable[..., Any], scenarios: Any, *shared: Any) -> Any:
    return map_rows(function, scenarios, *shared, size=chunk_size(_CHUNK_OFF_CPU, _CHUNK_ON_CPU))


def _marked(valuer: BookValuer, moves: MarketMoves) -> MarkShifts:
    marks = replace(valuer.marks, log_vol_errors=0.0)  # which has the shape of the book's options
    return _in_chunks(_shifts, moves, valuer.snapshot.model, marks, valuer.market)


def _shifts(moves: MarketMoves, model: Any, marks: Marks, market: Market) -> MarkShifts:
    return jax.vmap(lambda x: mark_shifts(marks, x.bumps, model, x.applied_to(market).usd))(moves)


def _before_and_after_default(
    recovery_of: str, shifts: MarkShifts, model: Any, marks: Marks, market: Market, book: Book
) -> tuple[Array, BondShifts | None, Array]:
    pricers = marked_pricers(model, marks, shifts)
    book = at_bond_prices(book, pricers.dollar_curve, market.usd, recovery_of)
    by_jump = values_after_default(pricers, market, book, log_jumps_of(model), recovery_of)
    values, _ = book_values(pricers, market, book, recovery_of)
    return values, book.bond_shifts, JUMP_PROBABILITIES @ by_jump


def _values(
    recovery_of: str,
    scenarios: tuple[MarketMoves, MarkShifts],
    model: Any,
    marks: Marks,
    market: Market,
    book: Book,
) -> Array:
    moves, all_shifts = scenarios
    others = book._replace(groups={kind: x for kind, x in book.groups.items() if kind != "bond"})
    smile = None
    if (options := book.groups.get("option")) is not None:
        forwards = jax.vmap(lambda move: move.applied_to(market).forward(options.years))(moves)
        smile = _tabulated_smile(model, jnp.log(options.strikes / forwards), options.years)

    def in_scenario(move: MarketMoves, shifts: MarkShifts) -> Array:
        moved = move.applied_to(market)
        # Every scenario has the same knots. Saying so lets them share the model's own curve.
        shifts = shifts._replace(knots=all_shifts.knots[0])
        pricers = marked_pricers(model, marks, shifts, smile=smile)
        values = book_values(pricers, moved, others, recovery_of)[0]
        if (bonds := book.groups.get("bond")) is None:
            return values
        own = bonds.shifts or BondShifts()
        prices = _dirty_prices(pricers.dollar_curve, own, bonds.terms, moved.usd, recovery_of)
        return values.at[bonds.rows].set(book.notionals[bonds.rows] * prices)

    return jax.vmap(in_scenario)(moves, all_shifts)


def _tabulated_smile(model: Any, moneyness: Array, years: Array) -> Callable[[Array], Array]:
    """Return each option's fair vol as a function of its moneyness, over the scenarios' range.

    The fair model is the same in every scenario, and its integrals would be most of the work.
    """
    nodes = jnp.linspace(moneyness.min(axis=0) - 1e-6, moneyness.max(axis=0) + 1e-6, _SMILE_NODES)
    vols = jax.vmap(lambda k: fair_vols(model, k, years))(nodes)
    return lambda k: jax.vmap(jnp.interp, (0, 1, 1))(k, nodes, vols)


def _dirty_prices(
    curve: MarkedCurve, shifts: BondShifts, flows: CashFlows, usd: Curve, recovery_of: str
) -> Array:
    """Return `shifted_prices`, from one grid of times that all the bonds share.

    `bond_price` reads both curves nine times for each coupon, which would be most of the work.
    """
    times = jnp.sort(jnp.concatenate([flows.times.max() * _GRID, curve._knots, usd.times]))
    discount = usd.discount(times)
    survival = jnp.exp(-curve.cumulative_hazard(times))
    hazards = jnp.asarray(shifts.hazard)[..., None]
    recovery = curve.recovery * shifts.recovery
    amounts = flows.amounts * jnp.exp(-hazards * flows.times)
    survived = jnp.sum(amounts * jnp.interp(flows.times, times, discount * survival), axis=-1)
    if recovery_of != "face":
        riskless = jnp.sum(flows.amounts * jnp.interp(flows.times, times, discount), axis=-1)
        return shifts.scale * (survived + recovery * (riskless - survived))
    # The face at risk in each span of the grid, and the shifts' part of survival, are the same in
    # every scenario. So the recovery leg is a product of matrices.
    repaid = -jnp.diff(flows.face, append=0.0)
    elapsed = (flows.times[..., None] - times[:-1]) / jnp.maximum(jnp.diff(times), INSTANT)
    face = jnp.sum(repaid[..., None] * jnp.clip(elapsed, 0, 1), axis=-2)
    is_outstanding = face > 0
    at_start, at_end = (
        face * jnp.exp(-hazards * jnp.where(is_outstanding, t, 0)) for t in (times[:-1], times[1:])
    )
    middles = (discount[1:] + discount[:-1]) / 2
    on_default = at_start @ (middles * survival[:-1]) - at_end @ (middles * survival[1:])
    return shifts.scale * (survived + recovery * on_default)
