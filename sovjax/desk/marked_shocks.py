"""The value of a book after a shock to the quotes that it is marked to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.data.columns import CREDIT_KINDS, columns_of, nearest
from sovjax.desk import links
from sovjax.desk.batching import Case, map_cases
from sovjax.desk.bond_shifts import BondShifts
from sovjax.desk.book import Book, at_bond_prices, book_values
from sovjax.desk.marking import is_in_default, mark_shifts, marked_pricers
from sovjax.desk.marks import BENCHMARK_TENOR, Marks
from sovjax.desk.shocks import Scenario, check_sizes, describe_moves, with_overrides
from sovjax.desk.snapshot import Market, Snapshot, has_currency
from sovjax.errors import ConvergenceWarning, InputError
from sovjax.fitting.spec import ModelSpec
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.notices import warn
from sovjax.numerics.arrays import stack

_LEAST_SPREAD = 1.0  # bp, at which a short tenor stops tightening

_Start = tuple[Marks, BondShifts | None]  # what a shock starts from, under one model


class MarkedBook(NamedTuple):
    snapshot: Snapshot
    marks: Marks
    market: Market
    book: Book


class Valuation(NamedTuple):
    """A book under each of a snapshot's models, which are on the first axis."""

    values: Any  # by position, as are the quotes
    quotes: Any
    spreads: Any  # by credit quote, in decimals
    is_repriced: Any
    bond_shifts: Any  # None unless a bond has a price


class ShockedBook(NamedTuple):
    before: Valuation
    after: Valuation
    moved: str  # what moved, in words


class _Moves(NamedTuple):
    """What a scenario does to one country."""

    quotes: dict[str, float]  # by marked column, in its units
    fx: float = 0.0
    rate: float = 0.0
    model_fx: float = 0.0  # these two reach the positions through the model, and not the quotes
    model_vol: float = 0.0


def shocked_books(books: Sequence[MarkedBook], scenario: Scenario) -> list[ShockedBook]:
    """Return each country's book on its marks, before and after the scenario."""
    function = partial(_valuation, books[0].snapshot.spec)
    models = [with_overrides(book.snapshot, scenario) for book in books]

    def valuations(moves: Sequence[_Moves], starts: Sequence[Sequence[_Start]]) -> list[Valuation]:
        cases = [
            [_case(book, move, *pair) for pair in zip(by_draw, draws_starts, strict=True)]
            for book, move, by_draw, draws_starts in zip(books, moves, models, starts, strict=True)
        ]
        return list(map(stack, map_cases(function, cases)))

    # This first pass finds the bonds' shifts, and where only bonds are quoted, the spreads.
    unknown = [[_unknown_start(book)] * len(book.snapshot.models) for book in books]
    before = valuations([_Moves({})] * len(books), unknown)
    moves = [_moves(book, start, scenario) for book, start in zip(books, before, strict=True)]
    after = valuations(moves, list(map(_starts, books, before)))
    return list(map(_shocked_book, books, moves, before, after))


def _unknown_start(book: MarkedBook) -> _Start:
    """Return a start with the shapes of a known one, so that both passes share a program."""
    if not book.book.has_bond_prices:
        return book.marks, None
    unknown = np.full_like(book.book.groups["bond"].prices, np.nan)
    return book.marks, BondShifts(unknown, unknown, unknown)


def _starts(book: MarkedBook, before: Valuation) -> list[_Start]:
    return [
        (_filled(book.marks, spreads), jax.tree.map(itemgetter(n), before.bond_shifts))
        for n, spreads in enumerate(before.spreads)
    ]


def _filled(marks: Marks, spreads: np.ndarray) -> Marks:
    """Return the marks with these `spreads` for the credit quotes that the model stood in for."""
    pairs = zip(marks.credit_columns, spreads, strict=True)
    missing = {c.name: spread / c.scale for c, spread in pairs if np.isnan(marks.quotes[c.name])}
    return replace(marks, quotes=marks.quotes | missing)


def _case(book: MarkedBook, moves: _Moves, model: Any, start: _Start) -> Case:
    marks, bond_shifts = start
    bumps = np.array([moves.quotes.get(c.name, 0.0) * c.scale for c in book.marks.columns])
    market = book.market.shocked(moves.fx, moves.rate)
    own = np.array([moves.model_fx, moves.model_vol])
    return model, marks, bumps, market, book.book.with_bond_shifts(bond_shifts), own


def _valuation(
    spec: ModelSpec, model: Any, marks: Marks, bumps: Array, market: Market, book: Book, own: Array
) -> Valuation:
    """Mark the model to the bumped quotes. Then move its `own` fx and vol, with the shifts held."""
    fx, vol = own
    shifts = mark_shifts(marks, bumps, model, market.usd)
    moved = model
    if not has_currency(model):
        moved = spec.shock(model, fx, 0.0, vol)
        has_defaulted = is_in_default(moved) & ~is_in_default(model)
        shifts = shifts._replace(hazards=jnp.where(has_defaulted, HIGHEST_HAZARD, shifts.hazards))
    pricers = marked_pricers(moved, marks, shifts, vol)
    book = at_bond_prices(book, pricers.dollar_curve, market.usd, spec.recovery_of)
    values, quotes = book_values(pricers, market, book, spec.recovery_of)
    instruments = marks.instruments._replace(consol_rate=model.rate if marks.is_consol else None)
    spread = partial(instruments.spread, pricers.dollar_curve, usd=market.usd)
    spreads = jax.vmap(spread)(jnp.arange(len(marks.credit_columns)))
    return Valuation(values, quotes, spreads, shifts.is_repriced, book.bond_shifts)


def _moves(book: MarkedBook, before: Valuation, scenario: Scenario) -> _Moves:
    snapshot, marks, _, _ = book
    shock = scenario.shocks[snapshot.country]
    spreads = _spreads(marks, before)
    straddles = {c.name: marks.quotes[c.name] for c in columns_of(marks.quotes, "atm")}
    check_sizes(snapshot.model, shock, min(straddles.values(), default=np.nan) / 100)
    quotes: dict[str, float] = {}
    if "spread" in shock:
        quotes |= _parallel(snapshot.country, spreads, 1e4 * shock["spread"])
    if "vol" in shock:
        quotes |= dict.fromkeys(straddles, 100 * shock["vol"])
    fx = shock.get("fx", 0.0)
    vol = 0.0 if straddles else shock.get("vol", 0.0)
    moves = _Moves(quotes, fx, shock.get("rate", 0.0), fx, vol)
    return _linked(snapshot, marks.quotes | spreads, moves, scenario) if scenario.linked else moves


def _linked(
    snapshot: Snapshot, levels: Mapping[str, float], moves: _Moves, scenario: Scenario
) -> _Moves:
    """Add the moves of whatever follows. They replace the model's own response."""
    shock = scenario.shocks[snapshot.country]
    tables = {**snapshot.tables, "panel": snapshot.rows}
    past = links.PastQuotes.of(snapshot.country, tables, snapshot.date)
    quotes = moves.quotes
    leader = links.leader_of(past, shock)
    if scenario.leaders and set(shock) <= {"rate"}:
        log_move = links.peer_log_move(past, scenario.leaders)
        credit = columns_of(levels, *CREDIT_KINDS)
        quotes = {c.name: levels[c.name] * np.expm1(log_move) for c in credit}
        leader = links.Leader("spread", past.spreads, log_move) if log_move else None
    if leader is None:
        return moves
    others = {name: level for name, level in levels.items() if name not in quotes}
    keeps_vol = has_currency(snapshot.model) or leader.name != "vol"
    return moves._replace(
        quotes=quotes | links.following(past, leader, others),
        fx=moves.fx if "fx" in shock else links.following_fx(past, leader),
        model_fx=0.0,
        model_vol=moves.model_vol if keeps_vol else 0.0,
    )


def _parallel(country: str, spreads: Mapping[str, float], size: float) -> dict[str, float]:
    columns = [c._replace(tenor=c.tenor or BENCHMARK_TENOR) for c in columns_of(spreads)]
    name = nearest(columns, BENCHMARK_TENOR).name
    if spreads[name] + size <= 0:
        raise InputError(
            f"The shock takes {country}'s {name} from {spreads[name]:.0f} to "
            f"{spreads[name] + size:.0f}. Give a smaller one."
        )
    return {name: max(size, min(_LEAST_SPREAD - spread, 0)) for name, spread in spreads.items()}


def _spreads(marks: Marks, valuation: Valuation) -> dict[str, float]:
    pairs = zip(marks.credit_columns, np.median(valuation.spreads, axis=0), strict=True)
    return {column.name: spread / column.scale for column, spread in pairs}


def _shocked_book(
    book: MarkedBook, moves: _Moves, before: Valuation, after: Valuation
) -> ShockedBook:
    snapshot, marks, _, _ = book
    is_lost = (before.is_repriced & ~after.is_repriced).any(axis=0)
    if lost := [c.name for c, missed in zip(marks.credit_columns, is_lost, strict=True) if missed]:
        message = f"no curve reprices {', '.join(lost)} after the shock. Try a smaller one."
        warn("shock_not_repriced", message, ConvergenceWarning, country=snapshot.country)
    start = _spreads(marks, before)
    spreads = {name: spread - start[name] for name, spread in _spreads(marks, after).items()}
    market = {"fx": moves.fx, "rate": moves.rate, "vol": moves.model_vol}
    return ShockedBook(before, after, describe_moves(market, moves.quotes | spreads))
