"""The value of positions under a fit: fair, shocked and marked, and whether they are rich."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, starmap
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import columns_of
from sovjax.data.positions import OPTIONS
from sovjax.desk.batching import Case, CaseTable, map_cases
from sovjax.desk.book import (
    CREDIT,
    Book,
    build_book,
    fair_values,
    position_labels,
    quoted_bonds,
    warn_of_low_prices,
    with_common_shapes,
)
from sovjax.desk.holdings import Holding, by_curve
from sovjax.desk.marked_shocks import MarkedBook, ShockedBook, shocked_books
from sovjax.desk.marking import marked_values
from sovjax.desk.marks import Marks, marks_of, warn_of_unrepriced
from sovjax.desk.ranges import (
    CDS_CURVE,
    DEVALUATION,
    VOL_CURVE,
    Figures,
    Scenarios,
    range_columns,
    rests_on,
)
from sovjax.desk.shocks import Scenario, describe_moves, shocked_fair_models
from sovjax.desk.snapshot import Market
from sovjax.desk.totals import IN_DOLLARS, total_ranges, with_total
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.gaps import Gap, gaps_of, longest_quote, shortest_quote
from sovjax.market.bonds import CashFlows
from sovjax.market.cds_dates import ROLL
from sovjax.market.curves import Curve
from sovjax.notices import warn
from sovjax.numerics.arrays import stack
from sovjax.priors.sinh_normal import NINETY

# What each kind is quoted in, and the factor from decimals.
_QUOTED_IN = {
    "cds": ("spread_bp", 1e4),
    "local_cds": ("spread_bp", 1e4),
    "bond": ("clean_price", 100),
    "call": ("vol_pct", 100),
    "put": ("vol_pct", 100),
    "forward": ("forward", 1),
}
_ROUNDING = 1e-6  # of the notional
_SOLVER_ERROR = 1e-12  # likewise

Columns = dict[str, np.ndarray]  # each is cases x positions


class BookValuer:
    """One country's book, laid out once to be priced by any model like the snapshot's."""

    def __init__(self, holding: Holding, market: Market, book: Book) -> None:
        snapshot, positions = holding
        self.snapshot = snapshot
        self.market = market
        self.book = book
        options = book.groups.get("option")
        marks = marks_of(snapshot, market, with_options=options is not None)
        # The errors have a scenario's shape, so that they share a compiled program.
        self.marks = replace(marks, log_vol_errors=np.zeros(len(options.rows) if options else ()))
        self.bonds = quoted_bonds(snapshot, positions)
        units, scales = zip(*(_QUOTED_IN[kind] for kind in positions["kind"]), strict=True)
        self.labels = position_labels(snapshot, positions).assign(quoted_in=units)
        self._scales = np.array(scales)

    def marked_case(self, model: Any, marks: Marks | None = None, bumps: Any = 0.0) -> Case:
        """Return the arguments of `marked_values`. A scenario gives other `marks`."""
        bumps = np.broadcast_to(bumps, len(self.marks.columns))
        return model, marks or self.marks, bumps, self.market, self.book

    def fair_columns(self, values: np.ndarray, quotes: np.ndarray) -> Columns:
        count = len(self.labels)
        return {"quote": quotes[:, :count] * self._scales, "value": values[:, :count]}

    def marked_columns(self, values: np.ndarray, quotes: np.ndarray) -> Columns:
        """Return the marked columns, in which a quoted bond takes its price."""
        on_curve = self.fair_columns(values, quotes)
        prices = self.bonds["clean_price"].to_numpy(float)
        marked_quotes = np.where(np.isnan(prices), on_curve["quote"], prices)
        gaps = np.where(np.isnan(prices), 0, prices - on_curve["quote"]) / 100
        marked_values = on_curve["value"] + self.labels["notional"].to_numpy() * gaps
        return {"marked_quote": marked_quotes, "marked_value": marked_values}

    def shocked_columns(self, shocked: ShockedBook) -> Columns:
        """Return the `quote` and `value` after a shock. A quoted bond moves from its price."""
        before, after, _ = shocked
        warn_of_low_prices(
            self.snapshot.country, self.labels["name"], self.book, before.bond_shifts
        )
        return self.fair_columns(after.values, after.quotes)

    def scenarios(self) -> dict[str, list[Case]]:
        """Return the cases at both ends of each unknown's 90% interval."""
        snapshot = self.snapshot
        if snapshot.options.market_priors is None:
            return {}
        model = snapshot.model
        marks = self.marks
        z_scores = np.array([-NINETY, NINETY])
        devalued = snapshot.spec.devaluation_scenarios(model, snapshot.tables, snapshot.values)
        cases = {DEVALUATION: [(scenario, marks) for scenario in devalued]}
        if marks.interpolation and marks.interpolation.prior:
            curves = (replace(marks.interpolation, z_score=z) for z in z_scores)
            cases[CDS_CURVE] = [(model, replace(marks, interpolation=curve)) for curve in curves]
        vol_prior = snapshot.options.market_priors.vol_curve
        if vol_prior and marks.options and (options := self.book.groups.get("option")):
            sds = vol_prior.log_error(marks.options.expiries.max(), options.years)
            cases[VOL_CURVE] = [(model, replace(marks, log_vol_errors=z * sds)) for z in z_scores]
        return {name: list(starmap(self.marked_case, pair)) for name, pair in cases.items() if pair}

    @cached_property
    def gaps(self) -> Mapping[str, Gap]:
        return gaps_of(self.snapshot.tables, self.snapshot.date)

    def usual_gap_case(self) -> Case:
        """Return the case in which each spread and straddle is off by its own usual gap."""
        gaps = self.gaps
        # Wings stay, which leaves each smile's shape alone.
        bumps = [
            gaps[c.name].usual * c.scale if c.name in gaps and c.kind not in ("rr", "bf") else 0.0
            for c in self.marks.columns
        ]
        return self.marked_case(self.snapshot.model, bumps=np.nan_to_num(bumps))

    def bond_cases(self) -> list[Case]:
        """Return the arguments of `_spread_durations`, if any bond of the book is quoted."""
        if self.bonds["bond"].isna().all():
            return []
        bonds = self.book.groups["bond"]
        return [(bonds.terms, bonds.prices, self.market.usd)]

    def half_lives(self) -> np.ndarray:
        """Return by position the half-life of the nearest quote's gap, or NaN with no history."""
        half_lives = np.full(len(self.labels), np.nan)
        years = _years(self.labels)
        markets = {CREDIT: self.marks.credit_columns, OPTIONS: columns_of(self.marks.quotes, "atm")}
        for kinds, columns in markets.items():
            if known := [column for column in columns if column.name in self.gaps]:
                distances = [abs(np.log(c.tenor / years)) if c.tenor else 0 * years for c in known]
                by_quote = np.array([self.gaps[column.name].half_life_days for column in known])
                is_held = self.labels["kind"].isin(kinds).to_numpy()
                half_lives[is_held] = by_quote[np.argmin(distances, axis=0)][is_held]
        return half_lives


def valuers_of(holdings: Sequence[Holding]) -> list[BookValuer]:
    markets = [snapshot.market() for snapshot, _ in holdings]
    books = [
        build_book(positions, snapshot, market)
        for (snapshot, positions), market in zip(holdings, markets, strict=True)
    ]
    return list(map(BookValuer, holdings, markets, with_common_shapes(books)))


def price_columns(
    valuers: Sequence[BookValuer], marked: Sequence[Columns], scenario: Scenario | None
) -> tuple[list[Columns], list[str]]:
    """Return each country's fair and shocked columns under its models, and words for what moved.

    The `marked` columns start with those of its own models.
    """
    snapshots = [valuer.snapshot for valuer in valuers]
    fair = _fair_columns(valuers, [(x.snapshot.models, x.market) for x in valuers])
    if scenario is None:
        return fair, []
    if scenario.marked:
        books = [MarkedBook(x.snapshot, x.marks, x.market, x.book) for x in valuers]
        shocked = shocked_books(books, scenario)
        after = list(map(BookValuer.shocked_columns, valuers, shocked))
        starts = [
            x["marked_value"][: len(y.models)] for x, y in zip(marked, snapshots, strict=True)
        ]
        moved = [book.moved for book in shocked]
    else:
        markets = [valuer.market for valuer in valuers]
        after = _fair_columns(valuers, shocked_fair_models(snapshots, markets, scenario))
        starts = [columns["value"] for columns in fair]
        moved = [describe_moves(scenario.shocks[x.country], {}) for x in snapshots]
    for valuer, columns, end, start in zip(valuers, fair, after, starts, strict=True):
        change = end["value"] - start
        is_rounding = abs(change) <= _SOLVER_ERROR * abs(valuer.labels["notional"].to_numpy())
        columns |= {f"shocked_{name}": column for name, column in end.items()}
        columns["change"] = np.where(is_rounding, 0.0, change)
    if scenario.marked and not scenario.linked:
        _warn_of_idle_shocks(
            scenario, {x.country for x, y in zip(snapshots, fair, strict=True) if y["change"].any()}
        )
    return fair, moved


def _fair_columns(
    valuers: Sequence[BookValuer], models_and_markets: Sequence[tuple[Sequence[Any], Market]]
) -> list[Columns]:
    snapshot = valuers[0].snapshot
    function = partial(fair_values, snapshot.spec.recovery_of, snapshot.options.standard_cds)
    cases = [
        [(model, market, valuer.book) for model in models]
        for valuer, (models, market) in zip(valuers, models_and_markets, strict=True)
    ]
    pairs = zip(valuers, map_cases(function, cases), strict=True)
    return [valuer.fair_columns(*stack(results)) for valuer, results in pairs]


def _warn_of_idle_shocks(scenario: Scenario, changed: Collection[str]) -> None:
    """A change of zero is easily taken to mean that there is no risk."""
    idle = [country for country in scenario.named if country not in changed]
    for country in idle or ([] if changed else [""]):
        if country or any(size for x in scenario.shocks.values() for size in x.values()):
            message = "shock moves no position. To let other quotes and peers follow, add --linked."
            warn("idle_shock", f"{'its' if country else 'The'} {message}", country=country)


def marked_prices(
    valuers: Sequence[BookValuer], cases: Sequence[Sequence[Case]]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each country's values and quotes by case. Its cases start with its own models'."""
    function = partial(marked_values, valuers[0].snapshot.spec.recovery_of)
    for valuer, results in zip(valuers, map_cases(function, cases), strict=True):
        values, quotes, is_repriced = stack(results)
        snapshot = valuer.snapshot
        warn_of_unrepriced(snapshot, valuer.marks, is_repriced[: len(snapshot.models)].all(axis=0))
        yield values, quotes


def price_positions(
    holdings: Sequence[Holding], scenario: Scenario | None = None, *, total: bool = False
) -> pd.DataFrame:
    """Return the table of `Fit.price`, with a `total` row if it is asked for."""
    holdings, order = by_curve(holdings)
    valuers = valuers_of(holdings)
    unknowns = [valuer.scenarios() for valuer in valuers]
    cases = [
        [valuer.marked_case(valuer.snapshot.model), valuer.usual_gap_case(), *chain(*ends.values())]
        for valuer, ends in zip(valuers, unknowns, strict=True)
    ]
    on_marks = list(marked_prices(valuers, cases))
    marked = [x.marked_columns(*y) for x, y in zip(valuers, on_marks, strict=True)]
    fair, moved = price_columns(valuers, marked, scenario)
    durations = map_cases(_spread_durations, [valuer.bond_cases() for valuer in valuers])
    ranges = list(map(_figures_at_the_ends, marked, map(list, unknowns)))
    values = [values for values, _ in on_marks]
    tables = map(_price_table, valuers, fair, marked, values, ranges, durations)
    table = pd.concat(tables, ignore_index=True)
    if scenario:
        table["moved"] = np.repeat(moved, [len(valuer.labels) for valuer in valuers]).tolist()
    table = table.iloc[order].reset_index(drop=True)
    if not total:
        return table
    ranged = ["marked_value"] if "marked_value_q05" in table else []
    return with_total(table, IN_DOLLARS, total_ranges(ranges, ranged))


def _figures_at_the_ends(marked: Columns, unknowns: Sequence[str]) -> tuple[Figures, Scenarios]:
    """The cases are the marks, the usual gap, and each unknown's two."""
    central, _, *ends = (
        dict(zip(marked, x, strict=True)) for x in zip(*marked.values(), strict=True)
    )
    return central, {name: ends[2 * n : 2 * n + 2] for n, name in enumerate(unknowns)}


def _price_table(
    valuer: BookValuer,
    fair: Columns,
    marked: Columns,
    values_on_curve: np.ndarray,
    ranges: tuple[Figures, Scenarios],
    durations: Sequence[np.ndarray],
) -> pd.DataFrame:
    """Return one country's rows."""
    snapshot = valuer.snapshot
    prices = CaseTable(valuer.labels, fair | marked)
    warn_of_undefined(prices, 1)
    table = prices.of(0)
    values = values_on_curve[:, : len(table)]
    table = table.assign(**_rich_or_cheap(valuer, table, abs(values[1] - values[0]), durations))
    table["extrapolated"] = is_extrapolated(
        table,
        snapshot.tables["fitted"]["series"].unique(),
        longest_quote(snapshot.tables, snapshot.date),
        shortest_quote(snapshot.tables, snapshot.date),
    )
    if snapshot.options.market_priors is None:
        return table
    central, scenarios = ranges
    return table.assign(
        **range_columns(central, scenarios),
        rests_on=rests_on({"marked_quote": central["marked_quote"]}, scenarios),
    )


def is_extrapolated(
    table: pd.DataFrame, series: Iterable[str], longest: float, shortest: float = 0.0
) -> np.ndarray:
    """Return whether each position ends beyond the quotes.

    For an option those are the straddles among the `series`. The credit quotes run from the
    `shortest` to the `longest`, in years.
    """
    years = _years(table)
    last_expiry = 1.05 * max((column.tenor for column in columns_of(series, "atm")), default=0)
    is_outside = (years > longest + ROLL) | (years < shortest - ROLL)
    is_credit = table["kind"].isin(CREDIT).to_numpy()
    is_option = table["kind"].isin(OPTIONS).to_numpy()
    return (is_credit & is_outside) | (is_option & (years > last_expiry))


def warn_of_undefined(table: CaseTable, cases: int) -> None:
    """Warn of the rows that have a figure which is not finite, in so many of the first cases."""
    is_defined = np.isfinite([column[:cases] for column in table.figures.values()]).all(axis=(0, 1))
    if len(undefined := table.labels[~is_defined]):
        warn(
            "figures_undefined",
            f"some figures for {', '.join(undefined['name'])} are undefined. An option may have no "
            "time value, or the model may be in default. Check the strikes and any shocks.",
            ConvergenceWarning,
            country=undefined["country"].iloc[0],
        )


def _spread_durations(flows: CashFlows, prices: Array, usd: Curve) -> Array:
    return flows.spread_duration(flows.z_spread(prices, usd).value, usd)


def _rich_or_cheap(
    valuer: BookValuer, table: pd.DataFrame, moves: np.ndarray, durations: Sequence[np.ndarray]
) -> dict[str, Any]:
    """Return the columns that compare marked less fair value with its usual size.

    The `moves` in value are those of the usual gaps. `durations` are the results of `bond_cases`.
    """
    half_lives = valuer.half_lives()
    usual = np.where(np.isnan(half_lives), np.nan, moves)
    values = abs(table["marked_value"].to_numpy())
    names = valuer.bonds["bond"].to_numpy()
    for by_bond in durations:
        for row, duration in zip(valuer.book.groups["bond"].rows, by_bond, strict=True):
            if bond_gap := valuer.gaps.get(names[row]):
                usual[row] = bond_gap.usual / 1e4 * duration * values[row]
                half_lives[row] = bond_gap.half_life_days
    gap = (table["marked_value"] - table["value"]).to_numpy()
    notionals = table["notional"].to_numpy()
    richness = gap * np.sign(notionals)
    threshold = np.maximum(usual, _ROUNDING * abs(notionals))
    tests = {"rich": richness > threshold, "cheap": richness < -threshold, "fair": usual >= 0}
    signal = np.select(list(tests.values()), list(tests), "")
    return {"gap": gap, "usual_gap": usual, "half_life_days": half_lives, "signal": signal}


def _years(table: pd.DataFrame) -> np.ndarray:
    return (table["maturity"] - table["date"]).dt.days.to_numpy() / 365
