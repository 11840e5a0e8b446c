"""Read and check each country's options and CDS, and build the problem from them."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.checks import refuse_rows
from sovjax.data.columns import OPTION_KINDS, Column, columns_of
from sovjax.data.dated import iso_dates, warn_on_dates
from sovjax.data.market_defaults import market_convention
from sovjax.data.panel import Panel
from sovjax.errors import FitError, InputError
from sovjax.fitting.batch import Batch, padded, padded_dates, padded_length
from sovjax.fitting.contracts import horizon_after, recovery_of, years_to_run
from sovjax.fitting.parameters import Parameter, stacked_by_lane
from sovjax.fitting.persistence import FEWEST_DATES
from sovjax.fitting.problem import Problem
from sovjax.fitting.rates import discounts, dollar_curves, on_common_knots
from sovjax.market.curves import Curve
from sovjax.market.deltas import Flags, FXConvention, flags_of, pillar_strike
from sovjax.market.option_quotes import Layout, flags_by_tenor
from sovjax.market.smile import Quoted, smile_butterfly
from sovjax.notices import OPTION_MARKET, warn
from sovjax.numerics.arrays import concatenate, stack
from sovjax.recipes.cdfx.country_prior import country_prior, with_devaluation_prior
from sovjax.recipes.cdfx.likelihood import CDFXLikelihood
from sovjax.recipes.cdfx.measurement import FilterData
from sovjax.recipes.cdfx.options import CDFXOptions
from sovjax.recipes.cdfx.surface import SurfaceData, SurfaceLikelihood
from sovjax.recipes.cdfx.variants import STARTS, Variant, starting_points, with_bounds_for_tenors
from sovjax.runner.programs import Effort
from sovjax.runner.rows import map_rows

_FIRST_STARTS = 2


class CDFXInputs(NamedTuple):
    """One country's quotes, limited to the subset that is fitted (Table 5)."""

    country: str
    quotes: pd.DataFrame  # the quoted columns in the panel's units, by date
    usd: Curve  # by date, as is the next
    recovery: np.ndarray
    convention: FXConvention
    sample_size: int  # the first dates, which set the scales. An update adds dates after them
    nodes: int = 0  # the fewest to use. An update keeps those that its fit had
    unscented: bool = False  # as in the first release's fits

    def columns(self, *kinds: str) -> list[Column]:
        return columns_of(self.quotes.columns, *kinds)

    @property
    def sample(self) -> pd.DataFrame:
        """The quotes on which the parameters are estimated."""
        return self.quotes[: self.sample_size]

    @property
    def longest(self) -> np.ndarray:
        """By date, the longest CDS tenor that is quoted, or 0. Without any CDS, the options'."""
        columns = self.columns("cds") or self.columns("atm")
        return np.max([self.quotes[c.name].notna() * c.tenor for c in columns], axis=0)


def check_columns(panel: Panel, model: str, subset: str | None) -> None:
    """Raise unless the panel has the columns that the model needs."""
    names = next(iter(panel.countries.values())).columns
    examples = {"atm": ("atm_1m_pct", "cds"), "cds": ("cds_5y_bp", "options")}
    for kind in _needed_kinds(subset):
        if not columns_of(names, kind):
            example, other = examples[kind]
            pattern = example.replace(example.split("_")[1], "<tenor>")
            raise InputError(
                f"{panel.source}: the {model} model needs a column {pattern}, such as {example}. "
                f"Add one, give a second file that has it, or do without (--subset {other})."
            )
    tenors = {column.tenor for column in columns_of(names, "atm")}
    for column in columns_of(names, "rr", "bf") if subset != "cds" else ():
        if column.tenor not in tenors:
            raise InputError(
                f"{panel.source}: {column.name} needs the column atm_{column.tenor_label}_pct to "
                "place its strikes. Add that column, or remove this one."
            )


def read_inputs(country: str, panel: Panel, options: CDFXOptions) -> CDFXInputs:
    """Return a country's inputs. Too few quotes are a `FitError`, and impossible ones bad input."""
    rows = panel.countries[country]
    quotes = _without_orphaned_wings(country, _in_subset(rows, options.subset), rows["date"])
    _check_enough_dates(quotes, options.subset, 1 if options.by_date else FEWEST_DATES)
    usd = dollar_curves(country, rows)
    convention = options.fx_convention(country)
    _check_wings(quotes, usd, convention)
    inputs = CDFXInputs(
        country=country,
        quotes=quotes.set_axis(pd.DatetimeIndex(rows["date"])),
        usd=usd,
        recovery=recovery_of(country, rows, options).by_row,
        convention=convention,
        sample_size=len(rows),
    )
    if not options.as_published:
        _warn_of_unadjusted_deltas(inputs)
    if options.by_date:
        is_complete = _is_complete(quotes, options.subset)
        finding = "options or CDS are lacking"
        dates = rows["date"][~is_complete]
        warn_on_dates("market_lacking", country, dates, finding, "Nothing is fitted there")
        if not is_complete.any():
            raise FitError("no date has both options and CDS that can be priced. Check the quotes.")
    return inputs


def problem_by_history(
    variant: Variant, countries: Sequence[CDFXInputs], options: CDFXOptions
) -> Batch:
    """Return a lane for each country, with its whole history."""
    layout, names = _layout_and_names(countries)
    likelihood = CDFXLikelihood(
        variant,
        layout,
        options.as_published,
        nodes=max(options.nodes, *(inputs.nodes for inputs in countries)),
        unscented=any(inputs.unscented for inputs in countries),
        persistent=options.persistent_errors,
        first_starts=None if options.starts else _FIRST_STARTS,
    )
    length = padded_length(max(len(inputs.quotes) for inputs in countries))
    knots, forwards = on_common_knots([inputs.usd for inputs in countries])
    lanes = []
    parameters = []
    longest = []
    for inputs, country_forwards in zip(countries, forwards, strict=True):
        dates = inputs.quotes.index.to_numpy()
        longest.append(inputs.longest[: inputs.sample_size].max())
        parameters.append(_country_parameters(inputs, likelihood, options))
        data = FilterData(
            elapsed=padded(np.diff(dates, prepend=dates[0]) / np.timedelta64(365, "D"), length, 0),
            is_date=np.arange(length) < len(dates),
            in_sample=np.arange(length) < inputs.sample_size,
            curve_times=knots,
            forwards=padded(country_forwards, length),
            recovery=padded(inputs.recovery, length),
            flags=flags_by_tenor(inputs.convention, layout.tenors),
            maturities=padded(_maturities(inputs, layout, options), length),
            horizon=horizon_after(longest[-1], options),
            prior=country_prior(
                inputs.sample, inputs.recovery[: inputs.sample_size], parameters[-1], options
            ),
        )
        starts = starting_points(
            likelihood.names, *_typical_levels(inputs), options.starts or STARTS
        )
        lanes.append((padded(_columns(inputs.quotes, names), length, np.nan), data, starts))
    quotes, data, starts = stack(lanes)
    problem = Problem.from_arrays(
        likelihood, quotes, stacked_by_lane(parameters), data=data, starts=starts
    )
    dates = padded_dates([inputs.quotes.index for inputs in countries], length)
    return Batch.of(problem, [inputs.country for inputs in countries], dates, longest)


def problem_by_date(
    variant: Variant, countries: Sequence[CDFXInputs], options: CDFXOptions
) -> Batch:
    """Return a lane for each date that quotes every market."""
    layout, names = _layout_and_names(countries)
    likelihood = SurfaceLikelihood(variant, layout)
    knots, forwards = on_common_knots([inputs.usd for inputs in countries])
    parts = []
    for inputs, country_forwards in zip(countries, forwards, strict=True):
        is_usable = _is_complete(inputs.quotes, options.subset)
        rows = inputs.quotes[is_usable]
        by_row = partial(np.tile, reps=(len(is_usable), 1))
        data = SurfaceData(
            curve_times=by_row(knots),
            forwards=country_forwards,
            recovery=inputs.recovery,
            flags=jax.tree.map(by_row, flags_by_tenor(inputs.convention, layout.tenors)),
            maturities=_maturities(inputs, layout, options),
            horizon=horizon_after(inputs.longest, options),
        )
        data = jax.tree.map(itemgetter(is_usable), data)
        atm = rows.reindex(columns=layout.straddles).to_numpy(float) / 100
        spreads = rows.reindex(columns=layout.cds).to_numpy(float) / 1e4
        starts = likelihood.starts(likelihood.anchor(atm, spreads, data.recovery), options.starts)
        labels = (
            np.full(len(rows), inputs.country),
            rows.index.to_numpy(),
            inputs.longest[is_usable],
        )
        parts.append((_columns(rows, names), data, starts, labels))
    quotes, data, starts, (lane_countries, dates, longest) = concatenate(parts)
    parameters = likelihood.parameters(options.limits)
    problem = Problem.from_arrays(likelihood, quotes, parameters, data=data, starts=starts)
    return Batch.of(problem, lane_countries, dates[:, None], longest)


def _check_enough_dates(quotes: pd.DataFrame, subset: str | None, fewest: int) -> None:
    for kind, words in _needed_kinds(subset).items():
        names = [column.name for column in columns_of(quotes.columns, kind)]
        count = int(quotes[names].notna().any(axis="columns").sum())
        if count < fewest:
            by_date = ", or fit each date on its own (fit --by-date)" if count else ""
            raise FitError(
                f"only {count} dates have any {words} ({kind}_<tenor>), and {fewest} are "
                f"needed. Add dates, widen the period{by_date}."
            )


def _is_complete(quotes: pd.DataFrame, subset: str | None) -> np.ndarray:
    """Return which rows quote each market that is fitted."""
    markets = ([c.name for c in columns_of(quotes.columns, kind)] for kind in _needed_kinds(subset))
    return np.all([quotes[names].notna().any(axis="columns") for names in markets], axis=0)


def _needed_kinds(subset: str | None) -> dict[str, str]:
    """Return the kinds of quote that the subset cannot do without, each with its name in words."""
    both = {"atm": "at-the-money vol", "cds": "CDS spread"}
    left_out = {"options": "cds", "cds": "atm"}.get(subset or "")
    return {kind: words for kind, words in both.items() if kind != left_out}


def _in_subset(rows: pd.DataFrame, subset: str | None) -> pd.DataFrame:
    needed = _needed_kinds(subset)
    options = columns_of(rows.columns, *OPTION_KINDS) if "atm" in needed else []
    cds = columns_of(rows.columns, "cds") if "cds" in needed else []
    if subset == "short":
        quoted = [c.tenor for c in options if c.kind == "atm" and rows[c.name].notna().any()]
        options = [c for c in options if c.tenor == min(quoted, default=0)]
    return rows[[column.name for column in sorted(options + cds)]].copy()


def _without_orphaned_wings(country: str, quotes: pd.DataFrame, dates: pd.Series) -> pd.DataFrame:
    """Drop the wings on dates without the straddle that their strikes depend on."""
    straddles = {column.tenor: column.name for column in columns_of(quotes.columns, "atm")}
    for column in columns_of(quotes.columns, "rr", "bf"):
        is_orphan = quotes[column.name].notna() & quotes[straddles[column.tenor]].isna()
        if is_orphan.any():
            warn(
                "wing_without_straddle",
                f"left out {column.name} on {is_orphan.sum()} dates, the first "
                f"{dates[is_orphan].iloc[0]:%Y-%m-%d}, as its strikes need "
                f"{straddles[column.tenor]}. Fill that in to use them.",
                country=country,
                series=column.name,
                dates=iso_dates(dates[is_orphan]),
            )
            quotes[column.name] = quotes[column.name].mask(is_orphan)
    return quotes.dropna(axis="columns", how="all")


def _check_wings(quotes: pd.DataFrame, usd: Curve, convention: FXConvention) -> None:
    """Raise for a risk reversal or a butterfly that describes no option."""
    layout = Layout.of(columns_of(quotes.columns), [convention])
    for wing in layout.wings:
        straddle = layout.straddles[wing.place]
        tenor = layout.tenors[wing.place]
        sides = quotes.reindex(columns=[straddle, wing.risk_reversal, wing.butterfly]) / 100
        is_quoted = sides.iloc[:, 1:].notna().any(axis="columns").to_numpy()
        # A quote that is missing counts as zero, but only to place the strikes.
        atm, skew, smile = sides.fillna(0).to_numpy().T
        shown = quotes[wing.risk_reversal or wing.butterfly]
        refuse_rows(
            shown,
            is_quoted & (atm + smile - np.abs(skew) / 2 <= 0),
            f"With {straddle}, that gives a wing a vol of zero or less. Check the quotes' units.",
        )
        flags = flags_of(convention, tenor)
        delta = wing.delta / discounts(usd, tenor * flags.spot)[:, 0]
        rows = Quoted(atm, skew, smile, np.full(len(atm), tenor), delta)
        strikes = map_rows(partial(_call_strikes, flags), rows, size=1024, effort=Effort.QUICK)
        refuse_rows(
            shown,
            is_quoted & np.isnan(strikes),
            f"With {straddle}, no option has that delta. Check the quotes and --convention.",
        )


def _call_strikes(flags: Flags, quoted: Any) -> Array:
    """Return the calls' strikes. The flags are constants, so most conventions compile no solver."""
    butterfly = smile_butterfly(quoted, flags) if flags.broker else quoted.butterfly
    vol = quoted.atm + butterfly + quoted.risk_reversal / 2
    return pillar_strike(quoted.delta, vol * quoted.t**0.5, flags)


def _warn_of_unadjusted_deltas(inputs: CDFXInputs) -> None:
    """Warn if the user's convention drops a premium adjustment that the market makes."""
    usual = market_convention(inputs.country, inputs.quotes.index[-1])
    is_adjusted = all(flags_of(inputs.convention, c.tenor).adjusted for c in inputs.columns("atm"))
    if usual and flags_of(usual).adjusted and not is_adjusted:
        warn(
            "unadjusted_deltas",
            "its options are normally quoted with premium-adjusted deltas, and --convention reads "
            f"them as unadjusted. Check the source, or add the rule {usual.delta}.",
            country=inputs.country,
            market=OPTION_MARKET,
        )


def _country_parameters(
    inputs: CDFXInputs, likelihood: CDFXLikelihood, options: CDFXOptions
) -> list[Parameter]:
    """Return the parameters, with the bounds and priors that suit a country's quotes."""
    parameters = [
        with_devaluation_prior(options.limits[name], options) for name in likelihood.names
    ]
    cds_tenors = len(inputs.columns("cds"))
    has_curve_prior = options.market_priors and options.market_priors.cds_curve
    if options.as_published or (has_curve_prior and cds_tenors == 1):
        return parameters
    return [with_bounds_for_tenors(p, cds_tenors, likelihood.variant) for p in parameters]


def _layout_and_names(countries: Sequence[CDFXInputs]) -> tuple[Layout, list[str]]:
    """Return the layout of every column that any country has, and their names."""
    columns = columns_of({name for inputs in countries for name in inputs.quotes.columns})
    layout = Layout.of(columns, [inputs.convention for inputs in countries])
    return layout, [column.name for column in columns]


def _maturities(inputs: CDFXInputs, layout: Layout, options: CDFXOptions) -> np.ndarray | None:
    """Return dates x CDS tenors of the standard contracts' years to run, if they are standard."""
    if not options.standard_cds:
        return None
    return years_to_run(inputs.quotes.index, columns_of(layout.cds), True)


def _columns(rows: pd.DataFrame, names: list[str]) -> dict[str, np.ndarray]:
    return dict(zip(names, rows.reindex(columns=names).to_numpy(float).T, strict=True))


def _typical_levels(inputs: CDFXInputs) -> tuple[float, float]:
    """Return the median variance and hazard. Either market stands in for the other."""
    vols = inputs.quotes[[column.name for column in inputs.columns("atm")]].to_numpy(float) * 1e-2
    spreads = (
        inputs.quotes[[column.name for column in inputs.columns("cds")]].to_numpy(float) * 1e-4
    )
    variances = vols[~np.isnan(vols)] ** 2
    hazards = (spreads / (1 - inputs.recovery[:, None]))[~np.isnan(spreads)]
    variance = np.median(variances if variances.size else hazards / 4)
    return float(variance), float(np.median(hazards if hazards.size else variances))
