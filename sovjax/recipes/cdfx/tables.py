"""The tables of a fit, whether filtered or by date, and the warnings that they call for."""

from collections.abc import Callable, Mapping
from functools import partial
from math import log, pi
from typing import Any, cast

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.dated import STALE, iso_dates, warn_by_country
from sovjax.data.panel import rows_by_country
from sovjax.errors import ConvergenceWarning
from sovjax.fitting import statistics, tables
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.inference import delta_method, parameter_errors
from sovjax.fitting.likelihood import YEARS, Outputs
from sovjax.fitting.refinement import COARSE_QUADRATURE, QUADRATURE_TOLERANCE
from sovjax.market.option_quotes import Layout
from sovjax.notices import CREDIT_MARKET, OPTION_MARKET, warn
from sovjax.priors.market import MarketPriors, log_jump_of
from sovjax.priors.sinh_normal import NINETY
from sovjax.recipes.cdfx.country_prior import applied_priors
from sovjax.recipes.cdfx.implied import derived_names
from sovjax.recipes.cdfx.likelihood import CDFXLikelihood
from sovjax.recipes.cdfx.options import CDFXOptions
from sovjax.recipes.cdfx.surface import ANCHOR_WIDTH, SurfaceLikelihood
from sovjax.recipes.cdfx.variants import Variant

_KINDS = {"cds": "cds", "rr": "risk reversal", "bf": "butterfly"}
_CURVE_STATES = ("recovery", "horizon", "tail_step", "currency_share")
_SEARCH_COLUMNS = ("converged", "starts", "starts_agreed", "likelihood_weight", "priors")
_HALF_THE_PRECISION = 0.5**0.5  # of the prior's deviation: the quotes say less than the prior
_WEEK = 7 / 365 - 1e-9
_SET_BY_QUOTES = 0.7 * ANCHOR_WIDTH  # a wider standard error is mostly the anchor's own
_POOR_FIT = 0.7  # as a share of the variation that is explained
_LARGE_ERROR = 10  # deviations of the noise
_CLOSER_FIT = {
    "cds": "its CDS, so do not rely on its default probabilities. Lower the cap on their noise "
    "(--bound cds_error_sd=0.005,0.05), or try cdfx-central-tendency",
    "options": "its options. Check the errors table for a series that does not belong, or fit a "
    "shorter period",
}


def tabulate_histories(solved: SolvedBatch, options: CDFXOptions) -> Tables:
    """Return the tables of the filter, whose lanes are countries."""
    batch = solved.batch
    outputs = solved.outputs()
    likelihood = cast(CDFXLikelihood, batch.problem._likelihood)
    search = _search_columns(solved, options)
    weights = search["likelihood_weight"].to_numpy() if "likelihood_weight" in search else None
    parameters = tables.parameter_table(solved, parameter_errors(solved, weights))
    errors = _quote_errors(batch, likelihood.layout, outputs)
    states = batch.by_date(
        {name: outputs.states[name] for name in _state_names(likelihood.variant)}
    )
    derived = _derived(solved, outputs, parameters, weights, options)
    return {
        "parameters": parameters,
        "diagnostics": _filter_diagnostics(solved, outputs, search, errors, options),
        "fitted": tables.fitted_table(batch, outputs.fitted),
        "states": states,
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": errors,
        "derived": derived,
        "loadings": _loadings(batch, likelihood.variant, outputs.extras["loadings"], states),
        "modelled": batch.by_date(outputs.fitted),
        **tables.stacked(
            {inputs.country: _descriptive(inputs.quotes) for inputs in solved.inputs.values()}
        ),
    }


def tabulate_dates(solved: SolvedBatch, options: CDFXOptions) -> Tables:
    """Return the tables of a fit by date, whose lanes are each country's dates."""
    is_finite = np.isfinite(solved.estimate.objective)
    lanes = solved.batch.lanes[~is_finite]
    warn_by_country("no_finite_price", lanes, "no price is finite", "Nothing is fitted there")
    solved = solved.take(is_finite)
    lanes = solved.batch.lanes[~solved.converged]
    warn_by_country(
        "date_not_converged", lanes, "the search did not converge", "Its last point is kept"
    )
    batch = solved.batch
    outputs = solved.outputs()
    likelihood = cast(SurfaceLikelihood, batch.problem._likelihood)
    errors = _surface_standard_errors(solved)
    states = batch.problem._named(solved.estimate.values)
    states |= {name: outputs.states[name] for name in ("intensity", "devaluation_on_default")}
    states["converged"] = solved.converged
    states |= {name: outputs.states[name] for name in _CURVE_STATES}
    if options.market_priors is not None:
        states |= _devaluation_range(solved, errors)
    last = solved.take(batch.last_lanes)
    jacobian = last.batch.problem._bounds.jacobian(last.estimate.values)
    errors = errors[batch.last_lanes]
    parameters = tables.parameter_table(
        last, np.where(errors < _SET_BY_QUOTES, errors * jacobian, np.inf)
    )
    return {
        "parameters": parameters[~parameters["parameter"].isin(likelihood.variant.factors)],
        "diagnostics": _surface_diagnostics(solved, outputs),
        "fitted": tables.fitted_table(batch, outputs.fitted),
        "states": batch.by_date(states),
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": _quote_errors(batch, likelihood.layout, outputs),
        "modelled": batch.by_date(outputs.fitted),
    }


def warn_of_weaknesses(fit_tables: Tables) -> None:
    """Warn of whatever makes a country's fit unreliable, and say what to try."""
    names = ("diagnostics", "parameters", "fitted", "states")
    rows = {name: rows_by_country(fit_tables[name]) for name in names}
    for country in rows["diagnostics"]:
        diagnostics, parameters, fitted, states = (
            fit_tables[name].iloc[rows[name][country]] for name in names
        )
        notify = partial(warn, category=ConvergenceWarning, country=country)
        if "starts_agreed" in diagnostics:
            _check_search(notify, diagnostics.iloc[0])
            _check_straddles(notify, parameters, fitted)
        _check_coverage(notify, fitted, states["date"])


def devaluation_interval(fit_tables: Tables, state: Any) -> tuple[float, float] | None:
    """Return the 90% interval of the currency's expected fall on default, if the fit has one.

    The tables are one country's, and `state` is the date's row of its states.
    """
    if "devaluation_q05" in state:
        return state["devaluation_q05"], state["devaluation_q95"]
    derived = fit_tables.get("derived")
    if derived is None or "q05" not in derived:
        return None
    (ends,) = derived[derived["quantity"] == "devaluation_on_default"][["q05", "q95"]].to_numpy()
    return None if np.isnan(ends).any() else (ends[0], ends[1])


def _quote_errors(batch: Batch, layout: Layout, outputs: Outputs) -> pd.DataFrame:
    """Return Table 3, for the quoted series and for the vols of the puts and calls."""
    columns = columns_of(outputs.fitted)
    vols = outputs.extras["vols"]
    sides = {
        "market": {column.name: batch.problem.quotes[column.name] for column in columns}
        | _wing_vols(layout, outputs.extras["market_vols"]),
        "model": outputs.fitted | _wing_vols(layout, vols[:, 0]),
    }
    if outputs.predicted:
        sides["predicted"] = outputs.predicted | _wing_vols(layout, vols[:, 1])
    quotes = tables.long_table(batch, **sides).dropna(subset="market")
    errors = statistics.pricing_errors(quotes, list(sides["market"]))
    kinds = {column.name: _KINDS.get(column.kind) for column in columns}
    errors.insert(2, "kind", [kinds.get(name) or "option" for name in errors["series"]])
    return errors


def _wing_vols(layout: Layout, vols: np.ndarray) -> dict[str, np.ndarray]:
    """Return the puts' and calls' vols in percent by name, from options on the last axis."""
    named = {}
    for n, wing in enumerate(layout.wings):
        suffix = (wing.risk_reversal or wing.butterfly)[2:]
        named[f"put{suffix}"] = 100 * vols[..., len(layout.tenors) + n]
        named[f"call{suffix}"] = 100 * vols[..., len(layout.tenors) + len(layout.wings) + n]
    return named


def _state_names(variant: Variant) -> list[str]:
    names = []
    for suffix in ("", "_smoothed"):
        names += [f"{name}{suffix}" for name in (*variant.factors, "intensity")]
        names += [f"{name}{suffix}_sd" for name in variant.factors]
    return [*names, "log_likelihood", *_CURVE_STATES]


def _search_columns(solved: SolvedBatch, options: CDFXOptions) -> pd.DataFrame:
    """Return the columns of `diagnostics` that describe the search and its priors."""
    if solved.earlier:
        return solved.earlier["diagnostics"].filter(_SEARCH_COLUMNS).reset_index(drop=True)
    problem = solved.batch.problem
    priors = options.market_priors
    columns: dict[str, Any] = {
        "converged": solved.converged,
        "starts": solved.starts_tried,
        "starts_agreed": solved.starts_agreed,
    }
    if priors is not None and (priors != MarketPriors() or problem._data.prior.has_prior.any()):
        applied = (
            applied_priors(inputs.sample, priors)._asdict() for inputs in solved.inputs.values()
        )
        columns["likelihood_weight"] = problem._data.prior.weight
        columns["priors"] = [", ".join(filter(by_name.get, by_name)) for by_name in applied]
    return pd.DataFrame(columns)


def _filter_diagnostics(
    solved: SolvedBatch,
    outputs: Outputs,
    search: pd.DataFrame,
    errors: pd.DataFrame,
    options: CDFXOptions,
) -> pd.DataFrame:
    problem = solved.batch.problem
    inputs = solved.inputs.values()
    likelihood = cast(CDFXLikelihood, problem._likelihood)
    columns: dict[str, Any] = {
        "country": list(solved.inputs),
        "dates": [len(country.quotes) for country in inputs],
        "dates_estimated": [country.sample_size for country in inputs],
        "subset": options.subset or "all",
        "quotes": [int(country.quotes.count().sum()) for country in inputs],
        **{str(name): column for name, column in search.items()},
        "log_likelihood": outputs.states["log_likelihood"].sum(axis=1, where=problem._data.is_date),
    }
    for market, kind in {"options": "option", "cds": "cds"}.items():
        rows = errors[errors["kind"] == kind].set_index("country")
        figures = (rows[["rms_one_step", "rms_last_quote"]] ** 2).assign(
            explained=rows["explained_variation"]
        )
        means = figures.groupby("country").mean().reindex(list(solved.inputs))
        columns[f"explained_{market}"] = means["explained"].to_numpy()
        for rule in ("one_step", "last_quote"):
            columns[f"{rule}_{market}"] = np.sqrt(means[f"rms_{rule}"].to_numpy())
    columns |= {"nodes": likelihood.nodes, "quadrature_error": outputs.quadrature_error}
    return pd.DataFrame(columns | {"filter": likelihood.method})


def _descriptive(quotes: pd.DataFrame) -> Tables:
    """Return Tables 1 and 2."""
    cds = [column.name for column in columns_of(quotes.columns, "cds")]
    options = [str(name) for name in quotes if name not in cds]
    return {
        "statistics": statistics.describe(quotes),
        "correlations": statistics.correlations(quotes, options, cds),
    }


def _loadings(
    batch: Batch, variant: Variant, loadings: np.ndarray, states: pd.DataFrame
) -> pd.DataFrame:
    """Return Figures 1 and 2, from lanes x (the constant, then the factors) x years."""
    factors = list(variant.factors)
    means = states.groupby("country", sort=False)[factors].mean().to_numpy()
    mean_spread = loadings[:, 0] + np.einsum("lf,lfy->ly", means, loadings[:, 1:])
    columns: Mapping[str, Any] = {
        "country": batch.lanes["country"].array.repeat(len(YEARS)),
        "years": np.tile(YEARS, len(loadings)),
        **{name: loadings[:, n].ravel() for n, name in enumerate(["constant", *factors])},
        "mean_spread": mean_spread.ravel(),
        "extrapolated": (batch.longest[:, None] < YEARS).ravel(),
    }
    return pd.DataFrame(columns)


def _derived(
    solved: SolvedBatch,
    outputs: Outputs,
    parameters: pd.DataFrame,
    weights: np.ndarray | None,
    options: CDFXOptions,
) -> pd.DataFrame:
    """Return the foot of Table 4, with standard errors by the delta method."""
    values = outputs.extras["derived"]
    jacobians = outputs.extras["derived_jacobian"]
    if solved.earlier:
        parameters = solved.earlier["parameters"]
        errors = np.atleast_2d(solved.earlier["derived"].get("std_error", np.nan))
    else:
        errors = delta_method(solved, jacobians, weights)
    errors = np.where(np.isfinite(errors + values), errors, np.nan)
    names = derived_names(cast(CDFXLikelihood, solved.batch.problem._likelihood).variant)
    table = pd.DataFrame(
        {
            "country": solved.batch.lanes["country"].array.repeat(len(names)),
            "quantity": names * len(values),
            "value": values.ravel(),
            "std_error": errors.ravel(),
        }
    )
    if weights is not None and options.market_priors is not None:
        # A prior's own variance is in the errors, so they hold beside a parameter on a bound.
        rows = table[["quantity", "value", "std_error"]].to_numpy()
        intervals = [_interval(options.market_priors, *row) for row in rows]
        return table.join(pd.DataFrame(intervals, columns=["q05", "q95", "set_by"]))
    # Taking a bound as known would make what rests on it look certain.
    is_at_bound = (parameters["status"] == "at bound").to_numpy().reshape(len(values), 1, -1)
    rests_on_bound = ((jacobians != 0) & is_at_bound).any(axis=-1).ravel()
    return table.assign(std_error=table["std_error"].mask(rests_on_bound))


def _interval(
    priors: MarketPriors, quantity: str, value: float, error: float
) -> tuple[float, float, str]:
    """Return a 90% interval that is symmetric on the prior's scale, and what sets it."""
    ends = NINETY * np.array([-1, 1])
    prior = None
    if quantity == "devaluation_on_default":
        error /= 1 - value
        low, high = 1 - (1 - value) * np.exp(-ends * error)
        jump = priors.devaluation and log_jump_of(priors.devaluation)
        # An estimate that the quotes have pulled far from the prior is theirs.
        prior = jump if jump and abs(np.log1p(-value) + jump.mean) < jump.sd else None
    elif quantity.startswith("long_run") and value > 0:
        error /= value
        low, high = value * np.exp(np.minimum(ends * error, 50))
        prior = priors.long_run_intensity
    else:
        low, high = value + ends * error
    if np.isnan(error):
        return low, high, ""
    if prior and error > _HALF_THE_PRECISION * prior.sd:
        return low, high, "mostly the prior"
    if quantity.startswith("gamma") and low < 0 < high:
        return low, high, "not identified"
    return low, high, "quotes"


def _surface_standard_errors(solved: SolvedBatch) -> np.ndarray:
    """Return standard errors in coordinates, with the assumed noise scaled up to the residuals."""
    estimate = solved.estimate
    count = estimate.values.shape[1]
    terms = estimate.terms[:, :-count]  # those of the quotes, and not of the anchor
    squares = np.where(terms != 0, -2 * terms - log(2 * pi), 0)
    variance = np.maximum(squares.sum(axis=1) / np.maximum(np.sum(terms != 0, axis=1), 1), 1)
    of_anchor = np.eye(count) / ANCHOR_WIDTH**2
    information = (estimate.information - of_anchor) / variance[:, None, None] + of_anchor
    is_inside = solved.batch.problem._bounds.is_inside(estimate.values)
    information = np.where(is_inside[:, None] & is_inside[..., None], information, of_anchor)
    errors = np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2))
    return np.where(is_inside, errors, np.inf)


def _devaluation_range(solved: SolvedBatch, errors: np.ndarray) -> dict[str, np.ndarray]:
    """Return each date's 90% interval of the fall on default, from that of the mean jump."""
    problem = solved.batch.problem
    values = problem._named(solved.estimate.values)
    place = problem._likelihood.names.index("jump_mean")
    jump = problem._parameters()[place]
    error = np.where(jump.is_free, np.minimum(errors[:, place], ANCHOR_WIDTH), 0)
    columns = {}
    for name, score in {"devaluation_q05": -NINETY, "devaluation_q95": NINETY}.items():
        end = jump.scale * np.sinh(np.arcsinh(values["jump_mean"] / jump.scale) + score * error)
        columns[name] = -np.expm1(values["jump_variance"] / 2 - end)
    return columns


def _surface_diagnostics(solved: SolvedBatch, outputs: Outputs) -> pd.DataFrame:
    batch = solved.batch
    layout = cast(SurfaceLikelihood, batch.problem._likelihood).layout
    vol_errors = 100 * (outputs.extras["market_vols"] - outputs.extras["vols"][:, 0])
    cds_errors = [batch.problem.quotes[name] - outputs.fitted[name] for name in layout.cds]
    errors = {
        "rms_options": vol_errors[:, np.array(layout.tenors, float)[layout.places] >= _WEEK],
        "rms_cds": np.reshape(cds_errors, (-1, len(vol_errors))).T,
    }
    countries = batch.lanes["country"]
    table = (
        pd.Series(solved.converged)
        .groupby(countries, sort=False)
        .agg(dates="size", converged="all")
    )
    for name, by_lane in errors.items():
        sums = {"squares": np.nansum(by_lane**2, axis=1), "count": np.isfinite(by_lane).sum(axis=1)}
        totals = pd.DataFrame(sums).groupby(countries).sum()
        table[name] = np.sqrt(totals["squares"] / totals["count"])
    return table.assign(
        log_likelihood=solved.estimate.log_likelihood[batch.last_lanes]
    ).reset_index()


def _check_search(notify: Callable[..., None], diagnostics: pd.Series) -> None:
    if not diagnostics["converged"]:
        notify(
            "not_converged",
            "the search did not converge, so there are no standard errors. Fix a parameter that "
            "the data say little about (--fix), or try more starts (--starts).",
        )
    if diagnostics["starts_agreed"] == 1 < diagnostics["starts"]:
        notify(
            "starts_disagree",
            f"only one of {diagnostics['starts']} starts reached the best peak, so a higher one "
            "may exist. Try more (--starts).",
        )
    for kind, advice in _CLOSER_FIT.items():
        if (share := diagnostics[f"explained_{kind}"]) < _POOR_FIT:
            notify(
                f"{kind}_poorly_explained",
                f"the fit explains only {share:.0%} of the variation in {advice}.",
                market=CREDIT_MARKET if kind == "cds" else OPTION_MARKET,
            )
    if diagnostics["quadrature_error"] > QUADRATURE_TOLERANCE:
        notify(
            COARSE_QUADRATURE,
            f"the filter's prices are off by {diagnostics['quadrature_error']:.0%} of the noise "
            f"even with {diagnostics['nodes']} nodes. Check for a mistyped vol, or narrow sigma_v "
            "and rho (--bound).",
        )


def _check_straddles(
    notify: Callable[..., None], parameters: pd.DataFrame, fitted: pd.DataFrame
) -> None:
    noise = parameters.set_index("parameter")["estimate"]["option_error_sd"]
    straddles = fitted[fitted["series"].str.startswith("atm")]
    errors = (straddles["market"] - straddles["model"]).abs()
    if len(dates := iso_dates(straddles["date"][errors / 100 > _LARGE_ERROR * noise])):
        worst = straddles.iloc[int(errors.argmax())]
        notify(
            "vols_missed",
            f"at-the-money vols are missed by over {_LARGE_ERROR} times the noise on "
            f"{len(dates)} of the dates. The worst is {worst['series']} on "
            f"{worst['date']:%Y-%m-%d}: {worst['market']:.1f} quoted, {worst['model']:.1f} "
            "modelled. Check the quote; if it is right, do not rely on that date's states.",
            market=OPTION_MARKET,
            dates=dates,
        )


def _check_coverage(notify: Callable[..., None], fitted: pd.DataFrame, dates: pd.Series) -> None:
    """Warn of dates that have no CDS behind them, and of quotes that have no model value."""
    cds_dates = fitted["date"][fitted["series"].str.startswith("cds")]
    if cds_dates.empty:
        notify(
            "no_cds",
            "with no CDS, any jump in the currency counts as a default. Do not take the default "
            "probabilities for the market's.",
            market=CREDIT_MARKET,
        )
    elif dates.max() - cds_dates.max() > STALE:
        notify(
            "cds_ends_early",
            f"the last CDS quote is of {cds_dates.max():%Y-%m-%d}, so later default probabilities "
            "rest on the currency market alone. Add CDS quotes, or end there (--to).",
            market=CREDIT_MARKET,
            dates=iso_dates(dates[dates > cds_dates.max()]),
        )
    if len(unpriced := fitted[fitted["model"].isna()]):
        notify(
            "quotes_unpriced",
            f"the model has no value for {len(unpriced)} quotes, the first "
            f"{unpriced['series'].iloc[0]} on {unpriced['date'].iloc[0]:%Y-%m-%d}. They are "
            "empty in the fitted table. Check that date's quotes.",
            dates=iso_dates(unpriced["date"]),
        )
