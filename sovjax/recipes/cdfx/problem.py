"""Countries' quotes as one problem, with a lane for each history or for each date."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.fitting.batch import Batch, padded, padded_dates, padded_length
from sovjax.fitting.contracts import horizon_after, years_to_run
from sovjax.fitting.parameters import Parameter, stacked_by_lane
from sovjax.fitting.problem import Problem
from sovjax.fitting.rates import on_common_knots
from sovjax.market.option_quotes import Layout, flags_by_tenor
from sovjax.numerics.arrays import concatenate, stack
from sovjax.recipes.cdfx.country_prior import country_prior, with_devaluation_prior
from sovjax.recipes.cdfx.design import FilterData
from sovjax.recipes.cdfx.inputs import CDFXInputs, complete_dates
from sovjax.recipes.cdfx.likelihood import CDFXLikelihood
from sovjax.recipes.cdfx.options import CDFXOptions
from sovjax.recipes.cdfx.starts import starting_points
from sovjax.recipes.cdfx.surface import SurfaceData, SurfaceLikelihood
from sovjax.recipes.cdfx.variants import Variant, suited_to


def by_history(variant: Variant, countries: Sequence[CDFXInputs], options: CDFXOptions) -> Batch:
    layout, names = _layout_and_names(countries)
    likelihood = CDFXLikelihood(
        variant,
        layout,
        options.as_published,
        nodes=max(options.nodes, *(inputs.nodes for inputs in countries)),
        unscented=any(inputs.unscented for inputs in countries),
        persistent=options.persistent_errors,
    )
    length = padded_length(max(len(inputs.quotes) for inputs in countries))
    knots, forwards = on_common_knots([inputs.usd for inputs in countries])
    lanes, limits, longest = [], [], []
    for inputs, country_forwards in zip(countries, forwards, strict=True):
        dates = inputs.quotes.index.to_numpy()
        longest.append(inputs.longest[: inputs.sample_size].max())
        limits.append(_limits(inputs, likelihood.names, options))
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
            prior=country_prior(inputs, limits[-1], options),
        )
        starts = starting_points(likelihood.names, *_typical_levels(inputs), options.starts)
        lanes.append((padded(_columns(inputs.quotes, names), length, np.nan), data, starts))
    quotes, data, starts = stack(lanes)
    problem = Problem.from_arrays(
        likelihood, quotes, stacked_by_lane(limits), data=data, starts=starts
    )
    dates = padded_dates([inputs.quotes.index for inputs in countries], length)
    return Batch.of(problem, [inputs.country for inputs in countries], dates, longest)


def by_date(variant: Variant, countries: Sequence[CDFXInputs], options: CDFXOptions) -> Batch:
    """Return a lane for each date that quotes every market."""
    layout, names = _layout_and_names(countries)
    likelihood = SurfaceLikelihood(variant, layout)
    knots, forwards = on_common_knots([inputs.usd for inputs in countries])
    parts = []
    for inputs, country_forwards in zip(countries, forwards, strict=True):
        is_usable = complete_dates(inputs.quotes, options.subset)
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
    quotes, data, starts, (owners, dates, longest) = concatenate(parts)
    parameters = likelihood.parameters(options.limits)
    problem = Problem.from_arrays(likelihood, quotes, parameters, data=data, starts=starts)
    return Batch.of(problem, owners, dates[:, None], longest)


def _limits(inputs: CDFXInputs, names: Sequence[str], options: CDFXOptions) -> list[Parameter]:
    limits = [with_devaluation_prior(options.limits[name], options) for name in names]
    cds_tenors = len(inputs.columns("cds"))
    has_curve_prior = options.market_priors and options.market_priors.cds_curve
    if options.as_published or (has_curve_prior and cds_tenors == 1):
        return limits
    # Beside a central tendency, z is meant to be quick.
    return [suited_to(cds_tenors, limit, slow="kappa_m" not in names) for limit in limits]


def _layout_and_names(countries: Sequence[CDFXInputs]) -> tuple[Layout, list[str]]:
    """Return the layout of every column that any country has, and their names."""
    columns = columns_of({name for inputs in countries for name in inputs.quotes.columns})
    layout = Layout.of(columns, [inputs.convention for inputs in countries])
    return layout, [column.name for column in columns]


def _maturities(inputs: CDFXInputs, layout: Layout, options: CDFXOptions) -> np.ndarray | None:
    if not options.standard_cds:
        return None
    return years_to_run(inputs.quotes.index, columns_of(layout.cds), True)


def _columns(rows: pd.DataFrame, names: list[str]) -> dict[str, np.ndarray]:
    return dict(zip(names, rows.reindex(columns=names).to_numpy(float).T, strict=True))


def _typical_levels(inputs: CDFXInputs) -> tuple[float, float]:
    """Return the median variance and hazard. Either market stands in for the other."""
    vols, spreads = (
        inputs.quotes[[c.name for c in inputs.columns(kind)]].to_numpy(float) * scale
        for kind, scale in (("atm", 1e-2), ("cds", 1e-4))
    )
    hazards = spreads / (1 - inputs.recovery[:, None])
    variances, hazards = vols[~np.isnan(vols)] ** 2, hazards[~np.isnan(hazards)]
    variance = np.median(variances if variances.size else hazards / 4)
    return float(variance), float(np.median(hazards if hazards.size else variances))
