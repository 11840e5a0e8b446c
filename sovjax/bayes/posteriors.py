"""From a panel to each country's posterior: its lane of the model's `Problem`, with priors."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.bayes.models import CountryModel, country_model
from sovjax.bayes.modes import Mode, find_modes, starting_points
from sovjax.bayes.weight import least_squares_weight, sandwich_weight
from sovjax.data.panel import Panel, PanelSource
from sovjax.errors import InputError
from sovjax.fitting.batch import Batch, solve
from sovjax.fitting.estimation import Failures, read_countries
from sovjax.fitting.histories import History
from sovjax.fitting.joint import JointSpec
from sovjax.fitting.likelihood import JointLikelihood, LeastSquares, Likelihood, unqualified
from sovjax.fitting.options import weight_check
from sovjax.fitting.persistence import FEWEST_DATES, yearly_share
from sovjax.fitting.preparation import prepare
from sovjax.fitting.priors import is_removed
from sovjax.fitting.problem import Problem
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import ALL
from sovjax.runner.rows import cached_jit

_EXACT = 1e-4  # as a share of a series' level, the errors within which a model reprices it


class CountryPosterior(NamedTuple):
    model: CountryModel
    batch: Batch  # of its one lane
    starts: np.ndarray  # starts x parameters


def prepare_sampling(
    spec: ModelSpec, source: PanelSource, given: Mapping[str, Any], pooled: bool, weight: Any
) -> tuple[Panel, Any]:
    """Return the screened panel and the resolved options, as `prepare` does for a fit."""
    if weight is not None:
        weight_check("weight", weight)
    declarations = spec.Options.declarations()
    for name in ["start", *(name for name in declarations if declarations[name].fit_only)]:
        if given.get(name):
            raise InputError(f"{name} is for fit, and not for sample. Leave it out.")
    if pooled and not spec.pooled:
        raise InputError(f"The {spec.name} model has no parameters to pool. Leave out --pooled.")
    panel, options = prepare(spec, source, given, sampling=True)
    if pooled and (len(panel.countries) < 2 or ALL in panel.countries):
        raise InputError(f"Pooling needs two countries or more, and none that is called {ALL}.")
    return panel, options


def build_posteriors(
    spec: ModelSpec, panel: Panel, options: Any, pooled: bool, weight: float | None
) -> tuple[dict[str, CountryPosterior], Failures]:
    """Return the posterior of each country that has one, and why the others have none."""
    countries = list(panel.countries)
    inputs, failures = read_countries(spec.read_for_posterior, countries, panel, options)
    if not inputs:
        return {}, failures
    batch = spec.build_problem(list(inputs.values()), options)
    problem = batch.problem
    estimates = None
    if weight is None and _needs_estimated_weight(problem):
        estimates = solve(inputs, batch).estimate.values
    posteriors = {}
    for n, country in zip(batch.last_lanes, inputs, strict=True):
        lane = problem._lane(n)
        prepared, lane_weight = cached_jit(_prepared_and_weight)(lane)
        starts = lane._starts
        if estimates is not None:
            lane_weight = _weight_of_fit(lane, estimates[n], batch.dates[n])
            starts = estimates[n][None]
        model = country_model(
            lane._likelihood, prepared, lane._parameters(), options.priors, weight or lane_weight
        )
        dispersions = [f"{name}_dispersion" for name in spec.pooled if pooled]
        _refuse_unused_priors(country, [*model._priors, *dispersions], options.priors)
        if model._priors:
            posteriors[country] = CountryPosterior(model, batch.take([n]), starts)
        else:
            failures[country] = "every parameter is held, so there is nothing to sample. Free one."
    return posteriors, failures


def joint_posterior(
    spec: JointSpec, inputs: Mapping[str, Any], options: Any, weight: float | None
) -> CountryPosterior:
    """Return the one posterior of a joint model, from its countries' inputs."""
    batch = spec.build_problem(list(inputs.values()), options)
    lane = batch.problem._lane(0)
    likelihood = cast(JointLikelihood, lane._likelihood)
    declared = dict(zip(likelihood.names, likelihood.declared_names, strict=True))
    priors = {name: options.priors.get(declared[name]) for name in declared}
    estimate = jax.tree.map(itemgetter(0), solve(inputs, batch).estimate)
    if weight is None:
        weight = sandwich_weight(estimate, lane._bounds.is_inside(estimate.values))
    prepared, _ = cached_jit(_prepared_and_weight)(lane)
    model = country_model(likelihood, prepared, lane._parameters(), priors, weight)
    _refuse_unused_priors("any country", [declared[x] for x in model._priors], options.priors)
    sampled = {unqualified(name)[0] for name in model._priors}
    if held := [country for country in inputs if country not in sampled]:
        raise InputError(
            f"Every parameter of {held[0]} is held, so it has none to sample. Free one."
        )
    return CountryPosterior(model, batch, estimate.values[None])


def modes_of(posteriors: Mapping[str, CountryPosterior]) -> tuple[dict[str, Mode], Failures]:
    """Return the mode of each posterior that has one, and why the others have none."""
    models = {country: posterior.model for country, posterior in posteriors.items()}
    starts = {
        country: starting_points(posterior.model, posterior.starts)
        for country, posterior in posteriors.items()
    }
    modes = find_modes(models, starts, "Finding the modes")
    failures = {
        country: _why_no_mode(mode, posteriors[country].batch.dates[0])
        for country, mode in modes.items()
        if not len(mode.points)
    }
    return {country: modes[country] for country in modes if country not in failures}, failures


def _prepared_and_weight(lane: Problem) -> tuple[Any, Array]:
    prepared = lane._prepared()
    return prepared, lane._likelihood.weight(prepared)


def _needs_estimated_weight(problem: Problem) -> bool:
    """Return whether it is a least-squares model, or a user's that sets no weight of its own."""
    likelihood = problem._likelihood
    sets_weight = type(likelihood).weight is not Likelihood.weight
    is_users = isinstance(problem._data, History)
    return isinstance(likelihood, LeastSquares) or (is_users and not sets_weight)


def _weight_of_fit(lane: Problem, values: np.ndarray, padded_dates: np.ndarray) -> float:
    dates = pd.DatetimeIndex(padded_dates).dropna()
    if len(dates) < FEWEST_DATES:  # which spares compiling a Jacobian
        return yearly_share(dates)
    if not isinstance(lane._likelihood, LeastSquares):
        residuals = _standardised_errors(lane, values)
        no_slopes = np.zeros((*residuals.shape, 1))  # so the errors' level stands in for them
        return least_squares_weight(residuals, no_slopes, dates) if residuals.size else 1.0
    residuals, jacobian = cached_jit(_residuals_and_jacobian)(lane, values)
    # A parameter that is held, or that ends on a bound, absorbs none of the errors.
    return least_squares_weight(residuals, jacobian[..., lane._bounds.is_inside(values)], dates)


def _standardised_errors(lane: Problem, values: np.ndarray) -> np.ndarray:
    """Return dates x series of the model's own residuals or, if it has none, its pricing errors."""
    fitted, residuals = cached_jit(_fitted_and_residuals)(lane, values)
    if residuals:
        return np.column_stack(list(residuals.values()))
    quotes = pd.DataFrame({name: lane.quotes[name] for name in fitted})
    errors = pd.DataFrame(fitted) - quotes
    sizes = (errors**2).mean() ** 0.5
    return (errors / sizes).loc[:, sizes > _EXACT * quotes.abs().mean()].to_numpy()


def _fitted_and_residuals(lane: Problem, values: Array) -> tuple[Any, Any]:
    outputs = lane._likelihood.outputs(values, lane._prepared())
    return outputs.fitted, outputs.residuals


def _residuals_and_jacobian(lane: Problem, values: Array) -> tuple[Array, Array]:
    """Return the standardised residuals, and their derivatives in the search's coordinates."""
    likelihood: Any = lane._likelihood
    prepared = lane._prepared()
    jacobian, residuals = jax.jacfwd(
        lambda x: (likelihood.residuals(x, prepared),) * 2, has_aux=True
    )(values)
    standardised = likelihood.standardised(residuals, prepared)
    scales = lane._bounds.jacobian(values) / jnp.sqrt(likelihood.variance(residuals, prepared))
    return standardised, scales * jacobian.reshape(*standardised.shape, -1)


def _refuse_unused_priors(country: str, sampled: list[str], priors: Mapping[str, Any]) -> None:
    for name, prior in priors.items():
        if name not in sampled and not is_removed(prior):
            raise InputError(f"{name} is not sampled for {country}, so it takes no prior.")


def _why_no_mode(mode: Mode, dates: np.ndarray) -> str:
    held = ", ".join(f"{name}={float(value):g}" for name, value in mode.model._held.items())
    suspects = f"the quotes, the held values ({held})" if held else "the quotes"
    is_finite = np.isfinite(mode.terms).reshape(len(mode.terms), -1).all(axis=1)
    if len(is_finite) == len(dates) and not is_finite.all():
        fault = f"the likelihood is not finite on {dates[np.argmin(is_finite)].astype('M8[D]')}"
    else:
        fault = "the posterior or its gradient is not finite"
    return f"{fault}, from any start. Check {suspects} and any priors."
