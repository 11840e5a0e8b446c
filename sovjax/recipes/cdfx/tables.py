"""The tables of the filtered models."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.fitting import statistics, tables
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.inference import delta_method, parameter_errors
from sovjax.fitting.likelihood import YEARS, Outputs
from sovjax.market.option_quotes import Layout
from sovjax.priors.market import MarketPriors, log_jump_of
from sovjax.priors.sinh_normal import NINETY
from sovjax.recipes.cdfx.country_prior import applied_priors
from sovjax.recipes.cdfx.implied import derived_names
from sovjax.recipes.cdfx.likelihood import CDFXLikelihood
from sovjax.recipes.cdfx.options import CDFXOptions
from sovjax.recipes.cdfx.variants import Variant

_KINDS = {"cds": "cds", "rr": "risk reversal", "bf": "butterfly"}
_OF_THE_SEARCH = ("converged", "starts", "starts_agreed", "likelihood_weight", "priors")
_FROM_QUOTES, _FROM_PRIOR, _UNKNOWN = "quotes", "mostly the prior", "not identified"
_HALF_THE_PRECISION = 0.5**0.5  # of the prior's deviation: the quotes say less than the prior


def tabulate_histories(solved: SolvedBatch, options: CDFXOptions) -> Tables:
    batch, outputs = solved.batch, solved.outputs()
    likelihood = cast(CDFXLikelihood, batch.problem._likelihood)
    search = _search_columns(solved, options)
    weights = search["likelihood_weight"].to_numpy() if "likelihood_weight" in search else None
    parameters = tables.parameter_table(solved, parameter_errors(solved, weights))
    errors = quote_errors(batch, likelihood.layout, outputs)
    states = batch.by_date(
        {name: outputs.states[name] for name in _state_names(likelihood.variant)}
    )
    derived = _derived(solved, outputs, parameters, weights, options)
    return {
        "parameters": parameters,
        "diagnostics": _diagnostics(solved, outputs, search, errors, options),
        "fitted": tables.fitted_table(batch, outputs.fitted),
        "states": states,
        "default_probabilities": tables.default_table(batch, outputs.default_probabilities),
        "errors": errors,
        "derived": derived,
        "loadings": _loadings(batch, likelihood.variant, outputs.extras["loadings"], states),
        "modelled": batch.by_date(outputs.fitted),
        **tables.stacked({name: _descriptive(x.quotes) for name, x in solved.inputs.items()}),
    }


def quote_errors(batch: Batch, layout: Layout, outputs: Outputs) -> pd.DataFrame:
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
    return [*names, "log_likelihood", "recovery", "horizon", "tail_step", "currency_share"]


def _search_columns(solved: SolvedBatch, options: CDFXOptions) -> pd.DataFrame:
    """Return the columns of `diagnostics` that describe the search and its priors."""
    if solved.earlier:
        return solved.earlier["diagnostics"].filter(_OF_THE_SEARCH).reset_index(drop=True)
    problem, priors = solved.batch.problem, options.market_priors
    columns = {
        "converged": solved.converged,
        "starts": np.sum(~np.isnan(problem._starts).any(axis=-1), axis=1),
        "starts_agreed": solved.starts_agreed,
    }
    if priors is not None and (priors != MarketPriors() or problem._data.prior.has_prior.any()):
        applied = (applied_priors(inputs, priors)._asdict() for inputs in solved.inputs.values())
        columns["likelihood_weight"] = problem._data.prior.weight
        columns["priors"] = [", ".join(x for x in by_name if by_name[x]) for by_name in applied]
    return pd.DataFrame(columns)


def _diagnostics(
    solved: SolvedBatch,
    outputs: Outputs,
    search: pd.DataFrame,
    errors: pd.DataFrame,
    options: CDFXOptions,
) -> pd.DataFrame:
    problem, inputs = solved.batch.problem, solved.inputs.values()
    likelihood = cast(CDFXLikelihood, problem._likelihood)
    columns: dict[str, Any] = {
        "country": list(solved.inputs),
        "dates": [len(country.quotes) for country in inputs],
        "dates_estimated": [country.sample_size for country in inputs],
        "subset": options.subset or "all",
        "quotes": [int(country.quotes.count().sum()) for country in inputs],
        **dict(search.items()),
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
    values, jacobians = outputs.extras["derived"], outputs.extras["derived_jacobian"]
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
        intervals = [_interval(*row, options.market_priors) for row in rows]  # type: ignore[call-arg]
        return table.join(pd.DataFrame(intervals, columns=["q05", "q95", "set_by"]))
    # Taking a bound as known would make what rests on it look certain.
    is_at_bound = (parameters["status"] == "at bound").to_numpy().reshape(len(values), 1, -1)
    rests_on_bound = ((jacobians != 0) & is_at_bound).any(axis=-1).ravel()
    return table.assign(std_error=table["std_error"].mask(rests_on_bound))


def _interval(
    quantity: str, value: float, error: float, priors: MarketPriors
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
        return low, high, _FROM_PRIOR
    return low, high, _UNKNOWN if quantity.startswith("gamma") and low < 0 < high else _FROM_QUOTES
