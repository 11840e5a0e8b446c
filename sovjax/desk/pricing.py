"""The value of positions under a fit: fair, shocked and marked, and whether they are rich."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of, nearest
from sovjax.data.positions import OPTIONS
from sovjax.desk.book import CREDIT, build_book, fair_values, position_labels
from sovjax.desk.marking import marked_values
from sovjax.desk.marks import Marks, bond_price_ratios, marks_of, quoted_bonds, warn_of_unrepriced
from sovjax.desk.ranges import CDS_CURVE, DEVALUATION, VOL_CURVE, Scenarios, range_columns, rests_on
from sovjax.desk.shocks import apply_shocks
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.gaps import Gap, gaps_of, longest_quote, shortest_quote
from sovjax.market.cds_dates import ROLL
from sovjax.notices import warn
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


class BookValuer:
    """One country's book, laid out once to be priced by any model like the snapshot's."""

    def __init__(self, snapshot: Snapshot, positions: pd.DataFrame) -> None:
        self.snapshot = snapshot
        self.market = snapshot.market()
        self.book = build_book(positions, snapshot, self.market)
        options = self.book.groups.get("option")
        marks = marks_of(snapshot, self.market, with_options=options is not None)
        # The errors have a scenario's shape, so that they share a compiled program.
        self.marks = replace(marks, log_vol_errors=np.zeros(len(options.rows) if options else ()))
        self.bonds = quoted_bonds(snapshot, positions)
        units, scales = zip(*(_QUOTED_IN[kind] for kind in positions["kind"]), strict=True)
        self.labels = position_labels(snapshot, positions).assign(quoted_in=units)
        self._scales = np.array(scales)

    def fair(
        self, model: Any, shocks: Mapping[str, float], overrides: Mapping[str, float]
    ) -> dict[str, np.ndarray]:
        """Return the columns of fair quotes and values, and of shocked ones if any are asked."""
        if not (shocks or overrides):
            return self._fair(model, self.market)
        case = apply_shocks(self.snapshot._replace(model=model), self.market, shocks, overrides)
        before = self._fair(model, self.market)
        after = self._fair(*case)
        shocked = {f"shocked_{name}": column for name, column in after.items()}
        return before | shocked | {"change": after["value"] - before["value"]}

    def marked(
        self, model: Any, marks: Marks | None = None
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the marked columns, and whether each credit quote is repriced.

        A scenario gives other `marks`.
        """
        no_bumps = np.zeros(len(self.marks.columns))
        values, quotes, is_repriced = self._bumped(model, marks or self.marks, no_bumps)
        prices = self.bonds["clean_price"].to_numpy(float) / 100
        return {
            "marked_quote": np.where(np.isnan(prices), quotes, prices) * self._scales,
            "marked_value": values * bond_price_ratios(self.bonds, self.book, quotes),
        }, is_repriced

    def scenarios(self) -> Scenarios:
        """Return the marked columns at both ends of each unknown's 90% interval."""
        snapshot = self.snapshot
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
        return {name: [self.marked(*x)[0] for x in pair] for name, pair in cases.items() if pair}

    def usual_gaps(self, gaps: Mapping[str, Gap]) -> tuple[np.ndarray, np.ndarray]:
        """Return by position the usual gap in dollars and its half-life, or NaN with no history.

        The gap is the move in value if each spread and straddle were off by its own usual gap.
        """
        # Wings stay, which leaves each smile's shape alone.
        bumps = np.nan_to_num(
            [
                gaps[c.name].usual * c.scale if c.name in gaps and c.kind not in ("rr", "bf") else 0
                for c in self.marks.columns
            ]
        ).astype(float)
        model = self.snapshot.model
        bumped, values = (self._bumped(model, self.marks, x)[0] for x in (bumps, 0 * bumps))
        half_lives = self._half_lives(gaps)
        usual = np.where(np.isnan(half_lives), np.nan, abs(bumped - values))
        return usual, half_lives

    def bond_durations(self) -> dict[int, tuple[str, float]]:
        """Return the name and the spread duration of each quoted bond, by its place in the book."""
        if self.bonds["bond"].isna().all():
            return {}
        rows, _, _, flows = self.book.groups["bond"]
        prices = self.bonds["clean_price"].to_numpy(float)[rows] / 100
        spreads = flows.z_spread(prices, self.market.usd).value
        durations = np.asarray(flows.spread_duration(spreads, self.market.usd))
        bonds = zip(rows, self.bonds["bond"][rows], durations, strict=True)
        return {row: (name, years) for row, name, years in bonds if pd.notna(name)}

    def _half_lives(self, gaps: Mapping[str, Gap]) -> np.ndarray:
        """Return by position the half-life of the nearest quote's gap."""
        quotes = dict.fromkeys(CREDIT, self.marks.credit_columns)
        quotes |= dict.fromkeys(OPTIONS, columns_of(self.marks.quotes, "atm"))
        half_lives = np.full(len(self.labels), np.nan)
        for n, (kind, t) in enumerate(zip(self.labels["kind"], _years(self.labels), strict=True)):
            known = [c._replace(tenor=c.tenor or t) for c in quotes.get(kind, ()) if c.name in gaps]
            if known:
                half_lives[n] = gaps[nearest(known, t).name].half_life_days
        return half_lives

    def _fair(self, model: Any, market: Market) -> dict[str, np.ndarray]:
        terms = self.snapshot.spec.recovery_of, self.snapshot.options.standard_cds
        values, quotes = map(np.asarray, fair_values(model, market, self.book, *terms))
        return {"quote": quotes * self._scales, "value": values}

    def _bumped(self, model: Any, marks: Marks, bumps: np.ndarray) -> tuple[Any, Any, Any]:
        recovery_of = self.snapshot.spec.recovery_of
        return marked_values(model, marks, bumps, self.market, self.book, recovery_of)


def price_positions(
    snapshot: Snapshot,
    positions: pd.DataFrame,
    shocks: Mapping[str, float],
    overrides: Mapping[str, float],
) -> pd.DataFrame:
    """Return one country's rows of `Fit.price`."""
    valuer = BookValuer(snapshot, positions)
    fair = valuer.fair(snapshot.model, shocks, overrides)
    marked, is_repriced = valuer.marked(snapshot.model)
    table = valuer.labels.assign(**fair, **marked)
    warn_of_unrepriced(snapshot, valuer.marks, is_repriced)
    warn_of_undefined(table)
    table = table.assign(**_rich_or_cheap(valuer, table))
    table["extrapolated"] = is_extrapolated(
        table,
        snapshot.tables["fitted"]["series"].unique(),
        longest_quote(snapshot.tables, snapshot.date),
        shortest_quote(snapshot.tables, snapshot.date),
    )
    if snapshot.options.market_priors is None:
        return table
    scenarios = valuer.scenarios()
    return table.assign(
        **range_columns(marked, scenarios),
        rests_on=rests_on({"marked_quote": marked["marked_quote"]}, scenarios),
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


def warn_of_undefined(table: pd.DataFrame) -> None:
    undefined = table[~np.isfinite(table.select_dtypes("number").to_numpy()).all(axis=1)]
    if len(undefined):
        warn(
            "figures_undefined",
            f"some figures for {', '.join(undefined['name'])} are undefined. An option may have no "
            "time value, or the model may be in default. Check the strikes and any shocks.",
            ConvergenceWarning,
            country=undefined["country"].iloc[0],
        )


def _rich_or_cheap(valuer: BookValuer, table: pd.DataFrame) -> dict[str, Any]:
    """Return the columns that compare marked less fair value with its usual size."""
    gaps = gaps_of(valuer.snapshot.tables, valuer.snapshot.date)
    usual, half_lives = valuer.usual_gaps(gaps)
    for row, (name, duration) in valuer.bond_durations().items():
        if name in gaps:
            usual[row] = gaps[name].usual / 1e4 * duration * abs(table["marked_value"].iloc[row])
            half_lives[row] = gaps[name].half_life_days
    gap = (table["marked_value"] - table["value"]).to_numpy()
    notionals = table["notional"].to_numpy()
    richness = gap * np.sign(notionals)
    threshold = np.maximum(usual, _ROUNDING * abs(notionals))
    tests = {"rich": richness > threshold, "cheap": richness < -threshold, "fair": usual >= 0}
    signal = np.select(list(tests.values()), list(tests), "")
    return {"gap": gap, "usual_gap": usual, "half_life_days": half_lives, "signal": signal}


def _years(table: pd.DataFrame) -> np.ndarray:
    return (table["maturity"] - table["date"]).dt.days.to_numpy() / 365
