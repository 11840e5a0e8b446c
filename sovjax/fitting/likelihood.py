"""What a model computes in JAX. Everything here is about one lane, one independent calibration."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import pi
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from sovjax.errors import InputError
from sovjax.fitting.parameters import Bounds
from sovjax.numerics.arrays import vmapped
from sovjax.numerics.bfgs import Box
from sovjax.numerics.platform import map_by_platform, on_cpu, unfused
from sovjax.numerics.search import SAME_MAXIMUM, Ends, Maximum, best_start, maximise
from sovjax.numerics.status import Status
from sovjax.runner.programs import Effort

Quotes = Mapping[str, Array]  # by panel column, in its units, with NaN where missing
Values = Float[Array, " parameters"]  # in the order of `Likelihood.names`

YEARS = np.arange(1.0, 11)  # the horizons of the default probabilities
_LEAST_VARIANCE = 1e-6  # of errors in bp, which keeps an exact fit's likelihood finite


class Estimate(NamedTuple):
    """Where a search ended. The derivatives are in the coordinates of `Bounds`."""

    values: Any
    objective: Any  # what was maximised: the log likelihood, plus any log prior over the weight
    log_likelihood: Any
    status: Any
    terms: Any  # of the log likelihood
    information: Any  # minus the objective's Hessian
    scores: Any  # the gradient of each term, on one more axis


class Searches(NamedTuple):
    """Each lane's best estimate, and the values and the objective that each start reached."""

    best: Estimate
    ends: Ends

    @property
    def starts_tried(self) -> Any:
        return (~np.isnan(self.ends.points).any(axis=-1)).sum(axis=1)

    @property
    def starts_agreed(self) -> Any:
        """By lane, how many searches converged within 0.5 of the best's objective."""
        is_high = self.ends.objectives > self.best.objective[:, None] - SAME_MAXIMUM
        return (is_high & self.ends.converged).sum(axis=1)


class Outputs(NamedTuple):
    """What a model implies at given parameters. `Problem.outputs` puts the lanes on a first axis.

    Attributes:
        model: The pricing model, with its fields by date.
        fitted: By panel column, the model's quotes, in the units and the shape of the problem's.
        states: By name, whatever else varies by date, such as latent factors. With the parameters,
            these are what `ModelSpec.pricer` takes.
        predicted: Like `fitted`, as forecast on the date before. It is empty for a model that
            makes no forecast.
        residuals: By name, arrays of dates x series that are independent standard normals if the
            model is right. They are NaN where nothing is quoted.
        default_probabilities: Dates x 10, the risk-neutral chances of default within 1 to 10
            years. A likelihood may leave it out, and it is then computed from `model`.
        last_spreads: The market's spread and the model's on the last date, in bp. If a likelihood
            leaves it out, a posterior compares the CDS nearest five years.
        quadrature_error: How far a fixed quadrature puts the prices out, in deviations of their
            noise. It is None if the likelihood has no such quadrature.
        extras: By name, any other arrays that the model's tables need.
    """

    model: Any
    fitted: dict[str, Float[Array, "dates ..."]]
    states: dict[str, Float[Array, " dates"]] = {}  # noqa: RUF012
    predicted: dict[str, Float[Array, "dates ..."]] = {}  # noqa: RUF012
    residuals: dict[str, Float[Array, "dates series"]] = {}  # noqa: RUF012
    default_probabilities: Any = None
    last_spreads: Any = None
    quadrature_error: Any = None
    extras: dict[str, Any] = {}  # noqa: RUF012


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A model's likelihood and outputs for one lane, as pure JAX functions.

    The search, the standard errors, the sampler and the gradient through a fit all use it. Equal
    likelihoods share a compiled program, so any attributes must be hashable, and so not arrays.
    Its methods take `values`, a vector of the parameters in the order of `names`.
    """

    signed_prefixes: ClassVar[tuple[str, ...]] = ()  # of the columns that may be negative
    derived: ClassVar[tuple[str, ...]] = ()  # reported beside the parameters, but not estimated
    effort: ClassVar[Effort] = Effort.FULL  # with which XLA compiles its search

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The names of the parameters."""

    @abstractmethod
    def log_likelihood(self, values: Values, prepared: Any) -> Float[Array, "dates ..."]:
        """Return the terms of the log likelihood by date, with zeros for padding."""

    def outputs(self, values: Values, prepared: Any, key: Array | None = None) -> Outputs:
        """Return the pricing model, fitted quotes and states by date.

        A posterior passes a random `key`, with which a filter may draw its latent states.
        """
        raise InputError(f"{type(self).__name__} has no outputs. Give it a method outputs.")

    def prepare(self, quotes: Quotes, data: Any) -> Any:
        """Return what the other methods take as `prepared`, by default `(quotes, data)`.

        Work that no parameter changes belongs here, where it stays outside the search.
        """
        return quotes, data

    def simulate(self, values: Values, prepared: Any, key: Array) -> Quotes:
        """Return quotes that are drawn from the model, in the shapes of the lane's own."""
        raise InputError(f"{type(self).__name__} cannot simulate. Give it a method simulate.")

    def last_model(self, values: Values, prepared: Any) -> Any:
        """Return the pricing model on the last date."""
        return on_last_date(self.outputs(values, prepared).model)

    def log_prior(self, values: Values, prepared: Any) -> Array:
        """Return the log density, up to a constant, of the prior that a fit uses."""
        return jnp.zeros(())

    def log_market_prior(self, values: Values, prepared: Any, given: Collection[str] = ()) -> Array:
        """Return the part of `log_prior` that is not a prior on a single parameter.

        A sampler adds its own prior for each parameter. The `given` ones have the caller's.
        """
        return self.log_prior(values, prepared)

    def weight(self, prepared: Any) -> Array:
        """Return the power to which the likelihood is raised beside the prior.

        For a model of your own that leaves this out, a posterior estimates it from the errors.
        """
        return jnp.ones(())

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), *vars(self).values()))

    # The rest say how it is searched, and seldom need overriding.

    @property
    def lanes_per_job(self) -> int:
        """How many lanes a CPU takes in one job. Short searches are quicker in larger jobs."""
        return 1

    @property
    def searches_take_equal_time(self) -> bool:
        """Whether every lane's search takes about as long, so that a CPU gains from a `vmap`."""
        return False

    def unbatched(self) -> "Likelihood":
        """Return the same likelihood, for a caller that puts no `vmap` around it."""
        return self

    def scaled_log_prior(self, values: Values, prepared: Any) -> Array:
        """Return the log prior on the scale of the log likelihood, to which the search adds it."""
        return self.log_prior(values, prepared) / self.weight(prepared)

    def multistart(self, prepared: Any, starts: Array, bounds: Bounds) -> Searches:
        """Search each lane from each of its starts. Here the arguments have the lanes first."""
        return self.quasi_newton(prepared, starts, bounds)

    def quasi_newton(
        self,
        prepared: Any,
        starts: Array,
        bounds: Bounds,
        information: Array | None = None,
        first_starts: Any = None,
    ) -> Searches:
        """Do `multistart` by BFGS. The last two arguments are those of `maximise`."""
        likelihood = self.unbatched() if on_cpu() else self

        def objective(point: Array, lane: tuple[Any, Bounds]) -> tuple[Array, Array]:
            values = unfused(Bounds.values)(lane[1], point)
            terms = likelihood.log_likelihood(values, lane[0])
            return terms.sum() + likelihood.scaled_log_prior(values, lane[0]), terms

        by_start = jax.tree.map(lambda field: field[:, None], bounds)
        points = by_start.coordinates(starts)
        box = Box(*bounds.in_coordinates)
        maximum = maximise(objective, (prepared, bounds), points, box, information, first_starts)
        ends = maximum.ends._replace(points=by_start.values(maximum.ends.points))
        return searches_of(maximum._replace(point=bounds.values(maximum.point), ends=ends))

    def criterion(self, values: Values, prepared: Any, estimate: Estimate) -> Array:
        """Return the function whose gradient is zero at the estimate, however the quotes move.

        Implicit differentiation uses it.
        """
        return self.log_likelihood(values, prepared).sum() + self.scaled_log_prior(values, prepared)


@dataclass(frozen=True, eq=False)
class CustomSearch(Likelihood):
    """A likelihood with a quicker way than BFGS to find a maximum from one start."""

    @abstractmethod
    def search(self, prepared: Any, start: Values, bounds: Bounds) -> Estimate:
        """Return the maximum that a search from `start` reaches."""

    def multistart(self, prepared: Any, starts: Array, bounds: Bounds) -> Searches:
        map_starts = vmapped if self.searches_take_equal_time else map_by_platform

        def of_lane(lane: tuple[Any, Array, Bounds]) -> Searches:
            estimates = map_starts(lambda start: self.search(lane[0], start, lane[2]), lane[1])
            ends = Ends(estimates.values, estimates.objective, estimates.status == Status.OK)
            best = best_start(ends.objectives, ends.converged)
            return Searches(jax.tree.map(itemgetter(best), estimates), ends)

        return vmapped(of_lane, (prepared, starts, bounds))


@dataclass(frozen=True, eq=False)
class LeastSquares(CustomSearch):
    """A likelihood whose residuals are independent normals of one size."""

    noise_sd: ClassVar[float | None] = None  # that size. None takes the one that fits best
    searched: ClassVar[slice] = slice(None)  # the parameters that can be free

    @abstractmethod
    def errors(self, values: Values, prepared: Any) -> Array:
        """Return model less market, with zeros where nothing is quoted."""

    @abstractmethod
    def is_quoted(self, prepared: Any) -> Array:
        """Return which of the errors count."""

    @abstractmethod
    def quotes_with_errors(self, values: Values, prepared: Any, errors: Array) -> Quotes:
        """Return the quotes against which the model would have these `errors`."""

    def unbranched_errors(self, values: Values, prepared: Any) -> Array:
        """Return `errors` with no branch around the padding, so a gradient compiles sooner."""
        return self.errors(values, prepared)

    def residuals(self, values: Values, prepared: Any) -> Array:
        """Return what is squared. A robust loss makes it differ from the errors."""
        return self.errors(values, prepared)

    def errors_of_residuals(self, residuals: Array, prepared: Any) -> Array:
        """Invert the robust loss, if there is one."""
        return residuals

    def variance(self, residuals: Array, prepared: Any) -> Array:
        if self.noise_sd:
            return jnp.asarray(self.noise_sd**2)
        count = jnp.maximum(jnp.sum(self.is_quoted(prepared), dtype=residuals.dtype), 1)
        return jnp.sum(residuals**2) / count + _LEAST_VARIANCE

    def standardised(self, residuals: Array, prepared: Any) -> Array:
        """Return dates x series of residuals over their deviation, and NaN where none is quoted."""
        scores = residuals / jnp.sqrt(self.variance(residuals, prepared))
        return jnp.where(self.is_quoted(prepared), scores, jnp.nan).reshape(len(scores), -1)

    def log_likelihood(self, values: Values, prepared: Any) -> Array:
        return self.terms_of(self.residuals(values, prepared), prepared)

    def terms_of(self, residuals: Array, prepared: Any) -> Array:
        variance = self.variance(residuals, prepared)
        terms = -(residuals**2 / variance + jnp.log(2 * pi * variance)) / 2
        return jnp.where(self.is_quoted(prepared), terms, 0)

    def simulate(self, values: Values, prepared: Any, key: Array) -> Quotes:
        residuals = self.residuals(values, prepared)
        deviation = jnp.sqrt(self.variance(residuals, prepared))
        drawn = deviation * jax.random.normal(key, residuals.shape)
        return self.quotes_with_errors(values, prepared, self.errors_of_residuals(drawn, prepared))

    def search(self, prepared: Any, start: Values, bounds: Bounds) -> Estimate:
        # Its library is slow to load, and a run from a saved trace does not need it.
        from sovjax.numerics.least_squares import least_squares

        searched = jax.tree.map(lambda field: field[self.searched], bounds)

        def values_at(point: Array) -> Array:
            return jnp.asarray(bounds.lower).at[self.searched].set(searched.values(point))

        minimum = least_squares(
            lambda point: self.residuals(values_at(point), prepared).ravel(),
            searched.coordinates(start[self.searched]),
            *searched.in_coordinates,
        )
        residuals = minimum.residuals.reshape(self.is_quoted(prepared).shape)
        jacobian = (
            jnp.zeros((residuals.size, len(start))).at[:, self.searched].set(minimum.jacobian)
        )
        status = status_of(minimum.converged)
        return self.estimate_at(values_at(minimum.point), prepared, residuals, jacobian, status)

    def estimate_at(
        self, values: Values, prepared: Any, residuals: Array, jacobian: Array, status: Array
    ) -> Estimate:
        """Return the estimate with the Gauss-Newton information, from the flat `jacobian`."""
        terms = self.terms_of(residuals, prepared)
        variance = self.variance(residuals, prepared)
        scores = -residuals[..., None] * jacobian.reshape(*residuals.shape, -1) / variance
        information = jacobian.T @ jacobian / variance
        return Estimate(values, terms.sum(), terms.sum(), status, terms, information, scores)


@dataclass(frozen=True, eq=False)
class JointLikelihood(CustomSearch):
    """The likelihood of several countries in one lane.

    Its quotes and outputs have the countries on the axis after the dates. Its `names` are
    `qualified` by country, and a country's are adjacent.
    """

    @property
    @abstractmethod
    def countries(self) -> tuple[str, ...]:
        """The countries, in the order of their axis."""

    @property
    @abstractmethod
    def declared_names(self) -> tuple[str, ...]:
        """For each of the `names`, that of the spec's parameter which sets its bounds and prior."""

    @abstractmethod
    def country_outputs(
        self, values: Values, prepared: Any, country: Array, key: Array | None = None
    ) -> Outputs:
        """Return the `outputs` of the country that has this number."""


def qualified(country: str, parameter: str) -> str:
    return f"{country}/{parameter}"


def unqualified(name: str) -> tuple[str, str]:
    """Invert `qualified`."""
    country, _, parameter = name.rpartition("/")
    return country, parameter


def searches_of(maximum: Maximum) -> Searches:
    """Return what `maximise` found, as estimates by lane."""
    best = Estimate(
        values=maximum.point,
        objective=maximum.value,
        log_likelihood=maximum.terms.reshape(len(maximum.terms), -1).sum(axis=1),
        status=status_of(maximum.converged),
        terms=maximum.terms,
        information=maximum.information,
        scores=maximum.scores,
    )
    return Searches(best, maximum.ends)


def status_of(converged: Array) -> Array:
    return jnp.where(converged, Status.OK, Status.NOT_CONVERGED)


def default_curves(model: Any) -> Array:
    """Return dates x `YEARS` of default probabilities, from a model with its fields by date."""
    return model.default_probability(YEARS[:, None]).T


def on_last_date(model: Any, last: Any = -1) -> Any:
    """Return the model on the date at the place `last`, from one with its fields by date."""
    return jax.tree.map(lambda field: jnp.ravel(field)[last if jnp.size(field) > 1 else 0], model)
