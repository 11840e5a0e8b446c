"""Pricing errors persist. A likelihood either models that, or is raised to a power below 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.scipy.special import betainc, ndtri
from jax.scipy.stats import t as student

from sovjax.fitting.likelihood import LeastSquares, Likelihood, Outputs, Quotes
from sovjax.fitting.parameters import Parameter
from sovjax.fitting.problem import Problem
from sovjax.numerics.arrays import stack

_POSITIVE = (1e-6, inf)
ERROR_PARAMETERS = (
    Parameter(
        "error_step_bp",
        *(0.01, 2e3, 0.01, _POSITIVE, (0.5, 50)),
        "Daily step of the pricing error, bp",
    ),
    Parameter(
        "error_half_life_days",
        *(0.1, 1e4, 0.1, _POSITIVE, (3, 1000)),
        "Half-life of the pricing error, days",
    ),
    Parameter(
        "error_tails", 1.0, 200.0, 0.1, _POSITIVE, (2.5, 30), "Degrees of freedom of its steps"
    ),
)
FEWEST_DATES = 12  # from which persistence can be measured
# As a share of the sample. A slower error cannot be told from the model's level.
SLOWEST_HALF_LIFE = 1 / 5
_ERROR_STARTS = 5.0, 50.0, 8.0
_NEVER = 1e7  # weekdays before a series' first quote
_LEAST_WEIGHT = 1e-3
_CHANCE = 2.0  # standard errors, within which an autocorrelation may be no more than chance

AnyOptions = TypeVar("AnyOptions", bound=Any)


def independent_share(errors: pd.DataFrame, dates: pd.Index) -> float:
    """Return the share of the quotes on these `dates` that counts as independent evidence.

    `errors` are standardised, by date and series. The share is the inverse of the factor by which
    their persistence inflates the variance of their main component's mean. It needs no fit, so a
    model can use it to weigh a prior in one.
    """
    errors = errors.dropna(how="all").dropna(axis="columns", how="all")
    if len(errors) < FEWEST_DATES:
        return yearly_share(dates)
    count = len(errors)
    components, sizes, _ = np.linalg.svd(errors.fillna(0).to_numpy(), full_matrices=False)
    # Errors have a quick part and a slow one, so the first autocorrelation alone says too little.
    correlations = np.correlate(components[:, 0], components[:, 0], "full")[count:]
    lasting = correlations[: np.argmax(np.append(correlations, 0) <= 0)]
    if not lasting.size or lasting[0] < _CHANCE / np.sqrt(count):
        return 1.0
    return float(max(1 / (1 + 2 * sizes[0] ** 2 / count * lasting.sum()), _LEAST_WEIGHT))


def yearly_share(dates: pd.Index) -> float:
    """Return the share at which a year's quotes count as one date, as real panels' about do.

    It serves where there are too few errors to study.
    """
    years = (dates[-1] - dates[0]).days / 365
    return float(np.clip((1 + years) / len(dates), _LEAST_WEIGHT, 1))


class PreviousQuotes(NamedTuple):
    """For each error of a lane, the one before it in its series. Both have the errors' shape."""

    places: Any  # in the flattened errors
    weekdays: Any  # between the two


@dataclass(frozen=True)
class PersistentErrors(Likelihood):
    """A least-squares model whose errors are each an AR(1) in weekdays, with Student's t shocks.

    Its values are those of the `independent` model, and then the `ERROR_PARAMETERS`.
    """

    independent: LeastSquares

    @property
    def signed_prefixes(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.independent.signed_prefixes

    @property
    def derived(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.independent.derived

    @property
    def lanes_per_job(self) -> int:
        return min(self.independent.lanes_per_job, 16)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.independent.names, *(parameter.name for parameter in ERROR_PARAMETERS))

    def prepare(self, quotes: Quotes, data: tuple[Any, PreviousQuotes]) -> Any:
        prepared = self.independent.prepare(quotes, data[0])
        previous = data[1]
        has_previous = jnp.ravel(self.independent.is_quoted(prepared))[previous.places]
        return prepared, previous._replace(
            weekdays=jnp.where(has_previous, previous.weekdays, _NEVER)
        )

    def log_likelihood(self, values: Array, prepared: Any) -> Array:
        shocks, scale = self._shocks(values, prepared)
        terms = student.logpdf(shocks, values[-1]) - jnp.log(scale)
        return jnp.where(self.independent.is_quoted(prepared[0]), terms, 0)

    def outputs(self, values: Array, prepared: Any, key: Array | None = None) -> Outputs:
        shocks = self._shocks(values, prepared)[0]
        tails = values[-1]
        tail_chance = betainc(tails / 2, 0.5, tails / (tails + shocks**2)) / 2
        normals = -jnp.sign(shocks) * ndtri(tail_chance)
        normals = jnp.where(self.independent.is_quoted(prepared[0]), normals, jnp.nan)
        outputs = self.independent.outputs(_model_values(values), prepared[0], key)
        return outputs._replace(residuals={"spreads": normals.reshape(len(normals), -1)})

    def last_model(self, values: Array, prepared: Any) -> Any:
        return self.independent.last_model(_model_values(values), prepared[0])

    def simulate(self, values: Array, prepared: Any, key: Array) -> Quotes:
        decay, scale = _decay_and_scale(values, prepared[1])
        steps = scale * jax.random.t(key, values[-1], scale.shape)

        def add_day(day: Array, errors: Array) -> Array:
            earlier = errors.ravel()[prepared[1].places[day]]
            return errors.at[day].set(decay[day] * earlier + steps[day])

        errors = lax.fori_loop(0, len(steps), add_day, jnp.zeros_like(steps))
        return self.independent.quotes_with_errors(_model_values(values), prepared[0], errors)

    def _shocks(self, values: Array, prepared: Any) -> tuple[Array, Array]:
        """Return what is new in each error, over its scale, and that scale."""
        errors = self.independent.unbranched_errors(_model_values(values), prepared[0])
        decay, scale = _decay_and_scale(values, prepared[1])
        return (errors - decay * errors.ravel()[prepared[1].places]) / scale, scale


def _model_values(values: Array) -> Array:
    return values[: -len(ERROR_PARAMETERS)]


def _decay_and_scale(values: Array, previous: PreviousQuotes) -> tuple[Array, Array]:
    step, half_life, _ = values[-len(ERROR_PARAMETERS) :]
    rate = jnp.log(2.0) / half_life
    scale = step * jnp.sqrt(jnp.expm1(-2 * rate * previous.weekdays) / jnp.expm1(-2 * rate))
    return jnp.exp(-rate * previous.weekdays), scale


def previous_quotes(quotes: pd.DataFrame, places: Any, shape: tuple[int, ...]) -> PreviousQuotes:
    """Link the `quotes`, which have a `date` and a `series`, at their `places` among the errors."""
    flat = np.ravel_multi_index(places, shape)
    ordered = quotes[["date", "series"]].assign(place=flat).sort_values("date", kind="stable")
    before = ordered.groupby("series")[["date", "place"]].shift().dropna()
    after = ordered.loc[before.index]
    earlier, later = (table["date"].to_numpy().astype("M8[D]") for table in (before, after))
    previous = PreviousQuotes(np.zeros(shape, int), np.full(shape, _NEVER))
    previous.places.flat[after["place"]] = before["place"].to_numpy()
    previous.weekdays.flat[after["place"]] = np.maximum(np.busday_count(earlier, later), 1)
    return previous


def with_persistent_errors(
    problem: Problem, previous: Sequence[PreviousQuotes], parameters: Sequence[Parameter]
) -> Problem:
    """Return a least-squares problem with AR(1) errors, which have these `parameters`."""
    assert isinstance(problem._likelihood, LeastSquares)
    starts = np.broadcast_to(_ERROR_STARTS, (*problem._starts.shape[:2], len(_ERROR_STARTS)))
    return Problem.from_arrays(
        PersistentErrors(problem._likelihood),
        problem.quotes,
        [*problem._parameters(), *parameters],
        data=(problem._data, stack(previous)),
        starts=np.concatenate([problem._starts, starts], axis=-1),
    )


def without_persistent_errors(problem: Problem) -> Problem:
    """Return the least-squares problem inside one that may have AR(1) errors."""
    if not isinstance(problem._likelihood, PersistentErrors):
        return problem
    return Problem.from_arrays(
        problem._likelihood.independent,
        problem.quotes,
        problem._parameters()[: -len(ERROR_PARAMETERS)],
        data=problem._data[0],
        starts=problem._starts[..., : -len(ERROR_PARAMETERS)],
    )


def error_parameters(options: Any, dates: pd.Index | None = None) -> list[Parameter]:
    """Return the `ERROR_PARAMETERS` within the user's limits.

    Given the `dates`, the half-life is at most a fifth of them. A slower error would let the model
    miss every quote by the same large amount.
    """
    step, half_life, tails = (options.limits[parameter.name] for parameter in ERROR_PARAMETERS)
    if dates is not None and half_life == ERROR_PARAMETERS[1]:
        weekdays = np.busday_count(*dates.to_numpy()[[0, -1]].astype("M8[D]"))
        half_life = half_life._replace(upper=max(weekdays * SLOWEST_HALF_LIFE, 1))
    return [step, half_life, tails]


def resolve_persistence(options: AnyOptions) -> AnyOptions:
    """Turn `persistent_errors` on if one of its parameters is named, and otherwise drop those."""
    names = {parameter.name for parameter in ERROR_PARAMETERS}
    with_priors = {name for name, prior in options.priors.items() if not isinstance(prior, str)}
    if options.persistent_errors or names & {*options.fixed, *options.bounds, *with_priors}:
        return replace(options, persistent_errors=True)
    limits = {name: limit for name, limit in options.limits.items() if name not in names}
    return replace(options, limits=limits)
