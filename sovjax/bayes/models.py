"""The numpyro models: one country's, and several countries' with shared priors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax

from sovjax.bayes.priors import Bounded, Prior, SinhNormal, check_names, prior_of
from sovjax.calibration.parameters import Parameter
from sovjax.estimation.target import Likelihood, Target

POOLED = ("jump_mean", "rho")
# How far countries differ, in asinh(value / scale). Kept from zero, where NUTS would stick.
DISPERSIONS = tuple(
    Parameter(f"{name}_dispersion", 0.01, 5.0, 0.01, prior=(0.15, 1.0)) for name in POOLED
)


class CountryModel(eqx.Module):
    """Call it inside a numpyro model. It samples a site for each parameter and adds the factor
    "quotes". A parameter that is given by keyword is not sampled. It returns all their values.

    `start` has a value near the mode for each site, for `numpyro.infer.init_to_value`.
    """

    start: dict[str, Any]
    _priors: dict[str, Prior]
    _held: dict[str, Any]
    _weight: Any
    _data: Any
    _names: tuple[str, ...] = eqx.field(static=True)
    _likelihood: Likelihood = eqx.field(static=True)

    def __call__(self, **given: Any) -> dict[str, Any]:
        return self._run(**given)[0]

    def _run(self, **given: Any) -> tuple[dict[str, Any], Any]:
        values = self._draw(given)
        terms, output = self._likelihood(self._vector(values), self._data)
        numpyro.factor("quotes", self._weight * terms.sum())
        return values, (terms, output)

    def _draw(self, given: Mapping[str, Any]) -> dict[str, Any]:
        check_names(given, list(self._names))
        sites = {name: prior for name, prior in self._sites().items() if name not in given}
        drawn = {name: numpyro.sample(name, Bounded(prior)) for name, prior in sites.items()}
        return {**self._held, **drawn, **given}

    def _sites(self) -> dict[str, Prior]:
        return {name: self._priors[name] for name in self._names if name in self._priors}

    def _vector(self, values: Mapping[str, Any]) -> Array:
        return jnp.stack([jnp.asarray(values[name], float) for name in self._names])


def country_model(target: Target, priors: Mapping[str, Any], weight: float = 1.0) -> CountryModel:
    free = {p.name: prior_of(p, priors.get(p.name)) for p in target.parameters if p.lower < p.upper}
    held = {p.name: np.asarray(p.lower, float) for p in target.parameters if p.name not in free}
    names, data = tuple(p.name for p in target.parameters), jax.device_put(target.data)
    return CountryModel({}, free, held, np.asarray(weight, float), data, names, target.likelihood)


class PooledModel(eqx.Module):
    """Each country's jump_mean and rho are drawn around shared values, by a shared dispersion.

    Call it inside a numpyro model. A country's sites are named "Brazil/rho", and the shared ones
    "rho" and "rho_dispersion". It returns the values by site. `start` is as for one country.
    """

    start: dict[str, Any]
    _members: tuple[CountryModel, ...]
    _shared: dict[str, Prior]
    _scales: dict[str, Any]
    _countries: tuple[str, ...] = eqx.field(static=True)

    def __call__(self) -> dict[str, Any]:
        return self._run()[0]

    def _run(self) -> tuple[dict[str, Any], Any]:
        values = {name: numpyro.sample(name, Bounded(p)) for name, p in self._shared.items()}
        vectors = []
        for country, member in zip(self._countries, self._members, strict=True):
            around = {}
            for name, scale in self._scales.items():
                centre = jnp.arcsinh(values[name] / scale)
                base = SinhNormal(centre, values[f"{name}_dispersion"], scale)
                around[name] = replace(member._priors[name], base=base)
            with numpyro.handlers.scope(prefix=country):
                own = replace(member, _priors=member._priors | around)._draw({})
            values |= {f"{country}/{name}": value for name, value in own.items()}
            vectors.append(member._vector(own))
        # A loop in XLA, so that the likelihood compiles once however many countries there are.
        data = jax.tree.map(lambda *each: jnp.stack(each), *(m._data for m in self._members))
        likelihood = self._members[0]._likelihood
        terms, output = lax.map(lambda pair: likelihood(*pair), (jnp.stack(vectors), data))
        numpyro.factor("quotes", jnp.stack([m._weight for m in self._members]) @ terms.sum(axis=1))
        return values, (terms, output)

    def _sites(self) -> dict[str, Prior]:
        return dict(sorted(self._shared.items())) | {
            f"{country}/{name}": prior
            for country, member in zip(self._countries, self._members, strict=True)
            for name, prior in member._sites().items()
        }


def pooled_model(
    members: Mapping[str, CountryModel], limits: Mapping[str, Parameter], priors: Mapping[str, Any]
) -> PooledModel:
    """The members' priors for the pooled parameters become those of the shared values."""
    models = tuple(replace(member, start={}) for member in members.values())
    names = [name for name in POOLED if name in models[0]._priors]
    shared = {name: models[0]._priors[name] for name in names}
    start = {name: np.median([member.start[name] for member in members.values()]) for name in names}
    for p in (p for name, p in zip(POOLED, DISPERSIONS, strict=True) if name in names):
        shared[p.name] = prior_of(p, priors.get(p.name))
        start[p.name] = np.asarray(shared[p.name].quantile(0.5))
    start |= {f"{c}/{name}": x for c, member in members.items() for name, x in member.start.items()}
    scales = {name: np.asarray(limits[name].scale) for name in names}
    return PooledModel(start, models, shared, scales, tuple(members))


Model = CountryModel | PooledModel
