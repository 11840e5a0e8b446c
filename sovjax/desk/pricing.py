"""The value of positions under a fit: fair, shocked and marked, and whether they are rich."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    with_common_shapes,
)
from sovjax.desk.holdings import Holding
from sovjax.desk.marking import marked_values
from sovjax.desk.marks import Marks, bond_price_ratios, marks_of, quoted_bonds, warn_of_unrepriced
from sovjax.desk.ranges import CDS_CURVE, DEVALUATION, VOL_CURVE, range_columns, rests_on
from sovjax.desk.shocks import apply_shocks
from sovjax.desk.snapshot import Market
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
        values = values * bond_price_ratios(self.bonds, self.book, quotes)
        on_curve = self.fair_columns(values, quotes)
        prices = self.bonds["clean_price"].to_numpy(float)
        marked_quotes = np.where(np.isnan(prices), on_curve["quote"], prices)
        return {"marked_quote": marked_quotes, "marked_value": on_curve["value"]}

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
        rows, _, _, flows = self.book.groups["bond"]
        return [(flows, self.bonds["clean_price"].to_numpy(float)[rows] / 100, self.market.usd)]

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


def fair_prices(
    valuers: Sequence[BookValuer], shocks: Mapping[str, float], overrides: Mapping[str, float]
) -> list[Columns]:
    """Return each country's fair columns under its models, and shocked ones if any are asked."""
    snapshots = [valuer.snapshot for valuer in valuers]
    function = partial(
        fair_values, snapshots[0].spec.recovery_of, snapshots[0].options.standard_cds
    )
    cases = [[(model, x.market, x.book) for model in x.snapshot.models] for x in valuers]
    if shocks or overrides:
        shocked = apply_shocks(snapshots, [x.market for x in valuers], shocks, overrides)
        for country_cases, valuer, (models, market) in zip(cases, valuers, shocked, strict=True):
            country_cases += [(model, market, valuer.book) for model in models]
    by_country = []
    for valuer, results in zip(valuers, map_cases(function, cases), strict=True):
        count = len(valuer.snapshot.models)
        columns = valuer.fair_columns(*stack(results[:count]))
        if results[count:]:
            after = valuer.fair_columns(*stack(results[count:]))
            columns |= {f"shocked_{name}": column for name, column in after.items()}
            columns["change"] = after["value"] - columns["value"]
        by_country.append(columns)
    return by_country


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
    holdings: Sequence[Holding], shocks: Mapping[str, float], overrides: Mapping[str, float]
) -> pd.DataFrame:
    """Return the table of `Fit.price`."""
    valuers = valuers_of(holdings)
    fair = fair_prices(valuers, shocks, overrides)
    scenarios = [valuer.scenarios() for valuer in valuers]
    cases = [
        [valuer.marked_case(valuer.snapshot.model), valuer.usual_gap_case(), *chain(*ends.values())]
        for valuer, ends in zip(valuers, scenarios, strict=True)
    ]
    durations = map_cases(_spread_durations, [valuer.bond_cases() for valuer in valuers])
    tables = map(_price_table, valuers, fair, marked_prices(valuers, cases), scenarios, durations)
    return pd.concat(tables, ignore_index=True)


def _price_table(
    valuer: BookValuer,
    fair: Columns,
    on_marks: tuple[np.ndarray, np.ndarray],
    unknowns: Iterable[str],
    durations: Sequence[np.ndarray],
) -> pd.DataFrame:
    """Return one country's rows. Its cases are the marks, the usual gap, and each unknown's two."""
    snapshot = valuer.snapshot
    marked = CaseTable(valuer.labels, valuer.marked_columns(*on_marks))
    prices = CaseTable(valuer.labels, fair | marked.figures)
    warn_of_undefined(prices, 1)
    table = prices.of(0)
    values = on_marks[0][:, : len(table)]
    table = table.assign(**_rich_or_cheap(valuer, table, abs(values[1] - values[0]), durations))
    table["extrapolated"] = is_extrapolated(
        table,
        snapshot.tables["fitted"]["series"].unique(),
        longest_quote(snapshot.tables, snapshot.date),
        shortest_quote(snapshot.tables, snapshot.date),
    )
    if snapshot.options.market_priors is None:
        return table
    central, _, *ends = map(marked.figures_of, range(len(values)))
    scenarios = {name: ends[2 * n : 2 * n + 2] for n, name in enumerate(unknowns)}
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
