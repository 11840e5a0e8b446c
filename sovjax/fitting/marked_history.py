"""The default probabilities that a fit reports: marked to each date's quotes, with intervals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.columns import INDEX, Column, columns_of
from sovjax.data.dated import warn_by_country
from sovjax.data.panel import Panel
from sovjax.fitting.credit_quotes import bond_range, credit_quotes, index_years, instruments_of
from sovjax.fitting.likelihood import YEARS
from sovjax.fitting.rates import dollar_curves_on
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import DEFAULTS, country_numbers, row_keys
from sovjax.market.credit import cumulative_hazard
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import by_row
from sovjax.models.curve_shape import GRID, CurveShape, log_hazards_of_bonds, usual_log_hazards
from sovjax.models.hazard_curve import passed_over
from sovjax.models.market_curve import CONSOL_TENOR, market_curve
from sovjax.notices import CREDIT_MARKET
from sovjax.priors.cds_curve import PIVOT, TENORS, CDSCurvePrior, log_errors, steepness_given
from sovjax.priors.sinh_normal import NINETY
from sovjax.runner.programs import Effort
from sovjax.runner.rows import cached_jit, map_rows

_FEW_DATES = 20_000  # whose curves take longer to compile than to compute


class MarkedDates(NamedTuple):
    """Some dates' marked curves. Each array has the dates on its first axis."""

    places: np.ndarray  # among the dates that were asked for
    defaults: np.ndarray  # at each of `YEARS`
    errors: np.ndarray  # the deviation of the log of each one's cumulative hazard
    shortest: np.ndarray  # the years between which the curve rests on quotes
    longest: np.ndarray


class CDSCurves(NamedTuple):
    """The curves that reprice some dates' CDS. All but `usd_times` have the dates first."""

    places: np.ndarray  # among the dates that were asked for
    times: np.ndarray  # the knots of the `hazards`
    hazards: np.ndarray
    shortest: np.ndarray  # the tenors of the quotes that are repriced, or NaN if none is
    longest: np.ndarray
    usd_times: np.ndarray
    usd_forwards: np.ndarray


class MarkingInputs(NamedTuple):
    """What some dates are marked to. Each field has them on its first axis."""

    places: np.ndarray
    dates: np.ndarray
    spreads: pd.DataFrame  # these two as in `CreditQuotes`
    errors: pd.DataFrame
    durations: np.ndarray  # of the index
    recovery: np.ndarray
    forwards: np.ndarray  # of the dollar curve
    consol_rates: np.ndarray  # NaN unless the index is a consol's
    bond_ranges: np.ndarray  # the years of the shortest bond and the longest, or NaN
    bond_shapes: np.ndarray  # the `log_hazards` of the curve that is fitted to them, if any is

    def only(self, is_chosen: np.ndarray) -> "MarkingInputs":
        fields: tuple[Any, ...] = self
        return self if is_chosen.all() else MarkingInputs(*(x[is_chosen] for x in fields))

    def quoting(self, columns: list[Column]) -> "MarkingInputs":
        spreads = self.spreads[[column.name for column in columns]].to_numpy(float)
        return self.only(~np.isnan(spreads).all(axis=1))

    @property
    def has_bonds(self) -> np.ndarray:
        return ~np.isnan(self.bond_ranges[:, 0])


def marked_table(
    spec: ModelSpec,
    fair: pd.DataFrame,
    values: pd.DataFrame,
    panel: Panel,
    nowcast: pd.DataFrame | None,
    options: Any,
) -> pd.DataFrame:
    """Return the table of `fair` default probabilities with the marked ones in their place.

    `values` has what the pricer takes on each date of each country.
    """
    countries = list(panel.countries)
    fair = fair.reset_index(drop=True)
    prior = options.market_priors.cds_curve
    defaults = fair[DEFAULTS].to_numpy(float, copy=True)
    longest = fair["extrapolated_after"].to_numpy(float, copy=True)
    shortest = np.where(np.isnan(longest), np.nan, 0.0)
    errors = np.full(defaults.shape, np.inf)  # where nothing is quoted, nothing bounds the error
    rows = row_keys(fair, countries).get_indexer(row_keys(values, countries))
    is_priced = (rows >= 0) & ~np.isnan(defaults.sum(axis=1) + longest)[rows]
    values = values[is_priced]
    rows = rows[is_priced]
    inputs, knots = _marking_inputs(spec, values, panel, nowcast, options)
    for part in _marked(inputs, knots, prior, defaults[rows] if spec.reprices_quotes else None):
        is_matched = ~np.isnan(part.defaults[:, 0])
        warn_by_country(
            "quote_too_wide_to_mark",
            values.iloc[part.places[~is_matched]],
            "no curve has a spread as wide as the quote, at the model's recovery",
            "The default probabilities are the model's own",
            market=CREDIT_MARKET,
        )
        matched = rows[part.places[is_matched]]
        for whole, marked in zip((defaults, errors, shortest, longest), part[1:], strict=True):
            whole[matched] = marked[is_matched]
    columns: dict[str, Any] = {name: fair[name] for name in ("date", "country")}
    columns |= dict(zip(DEFAULTS, defaults.T, strict=True))
    columns |= {"extrapolated_after": longest, "extrapolated_before": shortest}
    if prior:
        columns |= default_intervals(defaults, errors)
    if not spec.reprices_quotes:
        columns |= {name.replace("default", "fair"): fair[name] for name in DEFAULTS}
    return pd.DataFrame(columns, copy=False)


def marked_cds(spec: ModelSpec, values: pd.DataFrame, panel: Panel, options: Any) -> pd.DataFrame:
    """Return the marked spread in bp of one country's CDS columns, on the dates that quote any."""
    inputs, knots = _marking_inputs(spec, values, panel, None, options)
    columns = columns_of(inputs.spreads.columns, "cds")
    inputs = inputs.quoting(columns)
    spreads = _bootstrap(inputs, knots, columns, options.market_priors.cds_curve, _marked_spreads)
    return pd.DataFrame(1e4 * spreads, inputs.dates, [column.name for column in columns])


def cds_curves(
    spec: ModelSpec, values: pd.DataFrame, panel: Panel, options: Any
) -> CDSCurves | None:
    """Return the curves of the CDS alone on those dates of `values` that quote any, if any does."""
    if values.empty:
        return None
    inputs, knots = _marking_inputs(spec, values, panel._replace(bonds={}), None, options)
    columns = columns_of(inputs.spreads.columns, "cds")
    inputs = inputs.quoting(columns)
    if not len(inputs.places):
        return None
    prior = options.market_priors.cds_curve
    times, hazards, is_repriced = _bootstrap(inputs, knots, columns, prior, _marked_hazards)
    tenors = np.where(is_repriced, _tenors(inputs, columns), np.nan)
    ends = np.fmin.reduce(tenors, axis=1), np.fmax.reduce(tenors, axis=1)
    return CDSCurves(inputs.places, times, hazards, *ends, knots, inputs.forwards)


def pricer_by_date(spec: ModelSpec, values: pd.DataFrame, options: Any) -> Any:
    """Return the pricing model, with each of its fields by the row of `values`."""
    numbers = values.select_dtypes("number")
    model = spec.pricer({str(name): column.to_numpy() for name, column in numbers.items()}, options)
    return jax.tree.map(lambda field: np.broadcast_to(field, len(values)), model)


def _marking_inputs(
    spec: ModelSpec, values: pd.DataFrame, panel: Panel, nowcast: pd.DataFrame | None, options: Any
) -> tuple[MarkingInputs, np.ndarray]:
    """Return the inputs on the dates of `values`, and the knots of their dollar curves."""
    countries = list(panel.countries)
    count = len(values)
    keys = row_keys(values, countries)
    rows = pd.concat(panel.countries.values(), ignore_index=True)
    rows = rows.set_axis(row_keys(rows, countries)).drop(columns=["date", "country"])
    rows = rows.reindex(rows.index.union(keys))
    places = rows.index.get_indexer(keys)
    groups = country_numbers(rows.index)
    model = None if spec.reprices_quotes else pricer_by_date(spec, values, options)
    recovery = np.asarray(values["recovery"]) if model is None else _recovery_of(model)
    durations = index_years(rows, options, groups)
    consol_rates = np.full(count, np.nan)
    if model is not None and hasattr(model, "perpetual_spread"):
        durations = np.full(len(rows), CONSOL_TENOR)
        consol_rates = model.rate
    ranges = np.full((len(rows), 2), np.nan)
    shapes = np.zeros((count, 0))
    if panel.bonds:
        bonds = pd.concat(panel.bonds.values(), ignore_index=True)
        by_date = bond_range(bonds, options, row_keys(bonds, countries))
        ranges = by_date.reindex(rows.index).to_numpy()
        cumulative = map_rows(_cumulative_hazards, model, size=1024, effort=Effort.QUICK)
        shortest = np.nan_to_num(ranges[places, 0])
        prior = options.market_priors.cds_curve
        shapes = log_hazards_of_bonds(prior, cumulative, recovery, shortest)
    if nowcast is not None:
        nowcast = nowcast.set_axis(row_keys(nowcast, countries))
    quotes = credit_quotes(rows, nowcast, ~np.isnan(durations), ~np.isnan(ranges[:, 0]), groups)
    usd = dollar_curves_on(values, panel)
    inputs = MarkingInputs(
        places=np.arange(count),
        dates=values["date"].to_numpy(),
        spreads=quotes.spreads.iloc[places],
        errors=quotes.errors.iloc[places],
        durations=durations[places],
        recovery=recovery,
        forwards=np.asarray(usd.forwards),
        consol_rates=consol_rates,
        bond_ranges=ranges[places],
        bond_shapes=shapes,
    )
    return inputs, np.asarray(usd.times)


def _marked(
    inputs: MarkingInputs, knots: np.ndarray, prior: CDSCurvePrior | None, exact: np.ndarray | None
) -> Iterator[MarkedDates]:
    """Yield the curves, a kind of quote at a time. A model may have the `exact` ones already."""
    bonds = inputs.only(inputs.has_bonds & inputs.spreads.isna().all(axis="columns").to_numpy())
    if len(bonds.places):
        defaults = map_rows(_defaults_of_shapes, bonds.bond_shapes, size=1024, effort=Effort.QUICK)
        errors = _errors_of_bonds(prior, defaults, bonds.recovery, bonds.bond_ranges)
        yield MarkedDates(bonds.places, defaults, errors, *bonds.bond_ranges.T)
    for kind in ("cds", INDEX, "spread"):
        columns = columns_of(inputs.spreads.columns, kind)
        if not len((quoted := inputs.quoting(columns)).places):
            continue
        if exact is None:
            defaults = _bootstrap(quoted, knots, columns, prior, _marked_defaults)
        else:
            defaults = exact[quoted.places]
        names = [column.name for column in columns]
        tenors = _tenors(quoted, columns)
        spreads = quoted.spreads[names].to_numpy() / 1e4
        errors = _errors_of_quotes(prior, tenors, spreads, quoted.errors[names].to_numpy() / 1e4)
        shortest = np.min(tenors, axis=1, where=~np.isnan(spreads), initial=np.inf)
        longest = np.max(tenors, axis=1, where=~np.isnan(spreads), initial=0)
        if (with_bonds := quoted.has_bonds).any():
            shortest = np.fmin(shortest, quoted.bond_ranges[:, 0])
            longest = np.fmax(longest, quoted.bond_ranges[:, 1])
            ranges = np.column_stack([shortest, longest])
            errors[with_bonds] = _errors_of_bonds(prior, defaults, quoted.recovery, ranges)[
                with_bonds
            ]
        yield MarkedDates(quoted.places, defaults, errors, shortest, longest)


def _tenors(inputs: MarkingInputs, columns: list[Column]) -> np.ndarray:
    by_column = [np.broadcast_to(c.tenor or inputs.durations, len(inputs.dates)) for c in columns]
    return np.column_stack(by_column)


def _bootstrap(
    inputs: MarkingInputs,
    knots: np.ndarray,
    columns: list[Column],
    prior: CDSCurvePrior | None,
    output: Callable[..., Any],
) -> Any:
    """Return by date the `output` of the curve that reprices these columns, all of one kind."""
    tenors = _tenors(inputs, columns)
    spreads = inputs.spreads[[column.name for column in columns]].to_numpy() / 1e4
    is_consol = not np.isnan(inputs.consol_rates).all()
    instruments = instruments_of(
        inputs.dates[:, None], columns, tenors, inputs.consol_rates if is_consol else None
    )
    if instruments.contracts is not None:
        instruments = instruments._replace(contracts=by_row(instruments.contracts))
    shapes = None if prior is None else usual_log_hazards(prior, tenors, spreads)
    if inputs.has_bonds.any():
        shapes = np.where(
            inputs.has_bonds[:, None], inputs.bond_shapes, 0 if shapes is None else shapes
        )
    rows = instruments, spreads, inputs.recovery, inputs.forwards, shapes
    if len(spreads) <= _FEW_DATES:
        return map_rows(output, rows, knots, size=64, effort=Effort.QUICK)
    return map_rows(output, rows, knots, size=512)


def _errors_of_quotes(
    prior: CDSCurvePrior | None, tenors: np.ndarray, spreads: np.ndarray, sds: np.ndarray
) -> np.ndarray:
    """Return `MarkedDates.errors`. The `sds` are those of spreads that are nowcasts."""
    errors = np.zeros((len(spreads), len(YEARS)))
    if prior:
        steepness = steepness_given(prior, tenors, spreads)
        is_quoted = ~np.isnan(spreads)
        # Most dates quote the same tenors, and one row of them then broadcasts to all.
        rows = 1 if (tenors == tenors[0]).all() and (is_quoted == is_quoted[0]).all() else None
        errors = log_errors(prior, steepness, tenors[:rows], is_quoted[:rows], YEARS)
    return np.hypot(errors, np.max(np.nan_to_num(sds / np.abs(spreads)), axis=1, keepdims=True))


def _errors_of_bonds(
    prior: CDSCurvePrior | None, defaults: np.ndarray, recovery: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """Return the same for a curve that is fitted to bonds over these `ranges` of years."""
    if prior is None:
        return np.zeros(defaults.shape)
    spread = (1 - recovery) * defaults[:, list(YEARS).index(PIVOT)] / PIVOT
    steepness = steepness_given(prior, np.array([PIVOT]), spread[:, None])
    tenors = np.clip(np.union1d(YEARS, TENORS), ranges[:, :1], ranges[:, 1:])
    return log_errors(prior, steepness, tenors, tenors > 0, YEARS)


def default_intervals(chances: np.ndarray, errors: np.ndarray) -> dict[str, Any]:
    """Return 90% intervals. The errors are in the cumulative hazard, so the ends stay under 1."""
    chances = np.ascontiguousarray(chances.T)  # by horizon, as the table's columns are
    errors = np.ascontiguousarray(errors.T)
    cumulative = -np.log1p(-np.clip(chances, 1e-300, 1 - 1e-16))
    low, high = (-np.expm1(-cumulative * np.exp(z * errors)) for z in (-NINETY, NINETY))
    # Neither end can fall as the horizon grows.
    low = np.minimum(np.maximum.accumulate(low), chances)
    high = np.maximum(np.minimum.accumulate(high[::-1])[::-1], chances)
    return {
        f"{name}_{end}": bound[n]
        for n, name in enumerate(DEFAULTS)
        for end, bound in (("q05", low), ("q95", high))
    }


def _recovery_of(model: Any) -> np.ndarray:
    """Return the model's recovery by date, which some models compute from their other fields."""
    return vars(model)["recovery"] if "recovery" in vars(model) else cached_jit(_recovery)(model)


def _recovery(model: Any) -> Array:
    return jnp.broadcast_to(model.recovery, jax.tree.leaves(model)[0].shape)


def _cumulative_hazards(model: Any) -> Array:
    return cumulative_hazard(model.default_probability(GRID[:, None])).T


@jax.vmap
def _defaults_of_shapes(log_hazards: Array) -> Array:
    return -jnp.expm1(-YEARS * CurveShape(log_hazards).curve().zero_rate(YEARS))


def _curve(row: tuple[Any, ...], knots: Array) -> tuple[Any, Array]:
    instruments, spreads, recovery, forwards, log_hazards = row
    shape = None if log_hazards is None else CurveShape(log_hazards)
    return market_curve(instruments, spreads, recovery, Curve(knots, forwards), shape)


@partial(jax.vmap, in_axes=(0, None))
def _marked_defaults(row: tuple[Any, ...], knots: Array) -> Array:
    """Return the default probabilities, or NaN if no quote can be matched."""
    curve, status = _curve(row, knots)
    return jnp.where(passed_over(status).all(), jnp.nan, curve.default_probability(YEARS))


@partial(jax.vmap, in_axes=(0, None))
def _marked_spreads(row: tuple[Any, ...], knots: Array) -> Array:
    instruments, _, _, forwards, _ = row
    return instruments.contracts.par_spread(_curve(row, knots)[0], Curve(knots, forwards))


@partial(jax.vmap, in_axes=(0, None))
def _marked_hazards(row: tuple[Any, ...], knots: Array) -> tuple[Array, Array, Array]:
    curve, status = _curve(row, knots)
    return curve.hazards.times, curve.hazards.forwards, ~passed_over(status)
