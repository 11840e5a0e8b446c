"""The numpyro models: one country's, and several countries' with shared priors.

Each also has a `_log_density` that avoids numpyro's handlers, whose one stack all threads share.
Our own samplers work on a point: a vector of each site's logit within its bounds.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax

from sovjax.bayes.priors import Bounded, TruncatedPrior, bounds_of, log_prior, prior_of, stack_trees
from sovjax.errors import InputError, suggestion
from sovjax.fitting.likelihood import Likelihood
from sovjax.fitting.parameters import Parameter
from sovjax.priors.sinh_normal import SinhNormal
from sovjax.runner.rows import cached_jit

Sites = dict[str, TruncatedPrior]


class CountryModel(eqx.Module):
    """One lane's posterior, with a site for each free parameter."""

    _priors: Sites
    _held: dict[str, Any]
    _weight: Any
    _prepared: Any
    _likelihood: Likelihood = eqx.field(static=True)

    def __call__(self, **given: Any) -> dict[str, Any]:
        values = self._draw(given)
        numpyro.factor("quotes", self._weighted_log_likelihood(values)[0])
        numpyro.factor("market_priors", self._log_market_prior(values, given))
        return values

    def _log_density(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        """Return the log posterior, up to a constant, and the terms of the log likelihood."""
        weighted, terms = self._weighted_log_likelihood(values)
        return weighted + self._log_market_prior(values) + log_prior(self._priors, values), terms

    def _weighted_log_likelihood(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        terms = self._likelihood.log_likelihood(self._vector(values), self._prepared)
        return self._weight * terms.sum(), terms

    def _log_market_prior(self, values: Mapping[str, Any], given: Collection[str] = ()) -> Array:
        return self._likelihood.log_market_prior(self._vector(values), self._prepared, given)

    def _draw(self, given: Mapping[str, Any]) -> dict[str, Any]:
        for name in given:
            if name not in self._likelihood.names:
                hint = suggestion(name, self._likelihood.names)
                raise InputError(f"There is no parameter '{name}'. {hint}")
        sites = {name: prior for name, prior in self._sites().items() if name not in given}
        drawn = {name: numpyro.sample(name, Bounded(prior)) for name, prior in sites.items()}
        return {**self._held, **drawn, **given}

    def _sites(self) -> Sites:
        # JAX sorts a dict's keys, so the order has to come from the likelihood.
        return {name: self._priors[name] for name in self._likelihood.names if name in self._priors}

    def _unbatched(self) -> "CountryModel":
        return replace(self, _likelihood=self._likelihood.unbatched())

    def _vector(self, values: Mapping[str, Any]) -> Array:
        named = {**self._held, **values}
        return jnp.stack([jnp.asarray(named[name], float) for name in self._likelihood.names])


def country_model(
    likelihood: Likelihood,
    prepared: Any,
    parameters: Sequence[Parameter],
    users_priors: Mapping[str, Any],
    weight: float,
) -> CountryModel:
    free = {p.name: prior_of(p, users_priors.get(p.name)) for p in parameters if p.is_free}
    held = {p.name: np.asarray(p.lower, float) for p in parameters if not p.is_free}
    return CountryModel(free, held, np.asarray(weight, float), prepared, likelihood)


class PooledModel(eqx.Module):
    """A hierarchical model, in which some parameters are normal around shared values."""

    _members: tuple[CountryModel, ...]
    _shared: Sites
    _pooled: tuple[str, ...] = eqx.field(static=True)
    _countries: tuple[str, ...] = eqx.field(static=True)

    def __call__(self) -> dict[str, Any]:
        values = {name: numpyro.sample(name, Bounded(p)) for name, p in self._shared.items()}
        members = self._members_given(values)
        by_country = []
        for country, member in zip(self._countries, members, strict=True):
            with numpyro.handlers.scope(prefix=country):
                by_country.append(member._draw({}))
            values |= {f"{country}/{name}": value for name, value in by_country[-1].items()}
        weighted, _ = _map_members(CountryModel._weighted_log_likelihood, members, by_country)
        market_priors = _map_members(CountryModel._log_market_prior, members, by_country)
        numpyro.factor("quotes", weighted.sum())
        numpyro.factor("market_priors", market_priors.sum())
        return values

    def _log_density(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        members = self._members_given(values)
        by_country = [
            {name: values[f"{country}/{name}"] for name in members[0]._priors}
            for country in self._countries
        ]
        densities, terms = _map_members(CountryModel._log_density, members, by_country)
        return densities.sum() + log_prior(self._shared, values), terms

    def _members_given(self, shared: Mapping[str, Any]) -> list[CountryModel]:
        return [
            replace(member, _priors=member._priors | self._priors_given(member, shared))
            for member in self._members
        ]

    def _priors_given(self, member: CountryModel, shared: Mapping[str, Any]) -> Sites:
        """Return the priors of a country's pooled parameters, given the `shared` values."""
        priors = {}
        for name in self._pooled:
            prior = member._priors[name]
            centre = jnp.arcsinh(shared[name] / prior.scale)
            base = SinhNormal(centre, shared[f"{name}_dispersion"], prior.scale)
            priors[name] = replace(prior, base=base)
        return priors

    def _unbatched(self) -> "PooledModel":
        return replace(self, _members=tuple(member._unbatched() for member in self._members))

    def _shared_sites(self) -> Sites:
        return dict(sorted(self._shared.items()))

    def _sites(self) -> Sites:
        return self._shared_sites() | {
            f"{country}/{name}": prior
            for country, member in zip(self._countries, self._members, strict=True)
            for name, prior in member._sites().items()
        }


def pooled_model(
    members: Mapping[str, CountryModel], names: Sequence[str], users_priors: Mapping[str, Any]
) -> PooledModel:
    """Pool those of the `names` that are free. Their priors become those of the shared values."""
    models = tuple(members.values())
    pooled = tuple(name for name in names if name in models[0]._priors)
    shared = {name: models[0]._priors[name] for name in pooled}
    for name in pooled:
        # It is in asinh(value / scale), and is kept from zero, where NUTS would stick.
        dispersion = Parameter(f"{name}_dispersion", 0.01, 5.0, 0.01, prior=(0.15, 1.0))
        shared[dispersion.name] = prior_of(dispersion, users_priors.get(dispersion.name))
    return PooledModel(models, shared, pooled, tuple(members))


Model = CountryModel | PooledModel


class NumpyroModel(eqx.Module):
    """A posterior to call inside a numpyro model.

    It samples a site for each parameter, adds the factors "quotes" and "market_priors", and returns
    the values by site. For one country, a parameter that is given by keyword is not sampled. Pooled
    countries' sites are named like "Brazil/rho", and the shared ones "rho" and "rho_dispersion".
    """

    _model: Model
    _start: Callable[[], dict[str, Any]] = eqx.field(static=True)

    def __call__(self, **given: Any) -> dict[str, Any]:
        return self._model(**given)

    @property
    def start(self) -> dict[str, Any]:
        """A value near the mode for each site, for `init_to_value`. Its first use searches."""
        return dict(self._start())


def constrain(point: Array, sites: Sites) -> tuple[dict[str, Array], Array]:
    """Return the values by site, and the log of the Jacobian's determinant."""
    bounds = bounds_of(sites.values())
    values = dict(zip(sites, bounds.constrain(point), strict=True))
    return values, bounds.log_jacobian(point).sum()


def potential(point: Array, model: Model) -> tuple[Array, Array]:
    """Return minus the log posterior of a point, and the terms of the log likelihood."""
    values, log_jacobian = constrain(point, model._sites())
    log_density, terms = model._log_density(values)
    return -log_density - log_jacobian, terms


def values_at(points: np.ndarray, sites: Sites) -> dict[str, np.ndarray]:
    """Return NumPy arrays by site, from any number of points on the last axis."""
    values = cached_jit(_constrained)(points, list(sites.values()))
    return dict(zip(sites, np.moveaxis(values, -1, 0), strict=True))


def points_at(values: Mapping[str, Any], sites: Sites) -> np.ndarray:
    """Invert `values_at`."""
    matrix = np.stack([values[name] for name in sites], axis=-1)
    return cached_jit(_unconstrained)(matrix, list(sites.values()))


def _constrained(points: Array, priors: list[TruncatedPrior]) -> Array:
    return bounds_of(priors).constrain(points)


def _unconstrained(values: Array, priors: list[TruncatedPrior]) -> Array:
    return bounds_of(priors).unconstrain(values)


def _map_members(method: Callable[..., Any], members: Any, values: Any) -> Any:
    """Apply `method` in a loop of XLA's, so that the likelihood compiles once for all countries."""
    rows = stack_trees(list(zip(members, values, strict=True)))
    return lax.map(lambda row: method(*row), rows)
