"""Draw from each country's posterior, or from their joint one, and tabulate the draws."""

import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.bayes.approximate import approximate
from sovjax.bayes.chains import Chains, ChainSettings, Draws, run_chains
from sovjax.bayes.members import Member, members_of_joint
from sovjax.bayes.models import PooledModel, points_at, pooled_model
from sovjax.bayes.modes import Mode, find_modes, pooled_start
from sovjax.bayes.posteriors import CountryPosterior, build_posteriors, joint_posterior, modes_of
from sovjax.bayes.predictive import posterior_predictive
from sovjax.bayes.tables import tabulate_draws, warn_of_run, with_marked_bands
from sovjax.data.panel import Panel
from sovjax.fitting.batch import Tables
from sovjax.fitting.estimation import Failures, read_to_fit
from sovjax.fitting.joint import JointSpec
from sovjax.fitting.rates import dollar_curves_on
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import ALL, stacked
from sovjax.market.curves import Curve
from sovjax.runner.jobs import map_jobs

_APPROXIMATE_DRAWS = 200  # for each chain that was asked for
_DRAWING, _PREDICTING = range(2)  # the uses of random numbers


class Sampler(NamedTuple):
    method: str
    settings: ChainSettings
    seed: int

    def draw(self, modes: Mapping[str, Mode]) -> dict[str, Draws]:
        """Return draws from each posterior alone."""
        if self.method != "nuts":
            draws = map_jobs(self._approximate, list(modes.items()), "Drawing")
            return dict(zip(modes, draws, strict=True))
        chains = {
            name: self._chains(name, mode.model, [mode], np.zeros(0))
            for name, mode in modes.items()
        }
        return run_chains(chains, self.settings)

    def draw_pooled(self, model: PooledModel, modes: Mapping[str, Mode]) -> Draws:
        """Return draws from the joint posterior, given each country's own mode."""
        start = points_at(pooled_start(model, modes), model._sites())
        if self.method != "nuts":
            return self.draw(find_modes({ALL: model}, {ALL: start[None]}, "The joint mode"))[ALL]
        chains = self._chains(ALL, model, list(modes.values()), start[: len(model._shared)])
        return run_chains({ALL: chains}, self.settings)[ALL]

    def generator(self, name: str, use: int) -> np.random.Generator:
        # It is seeded by name, so that a country's draws do not depend on which others are sampled.
        return np.random.default_rng([self.seed, use, zlib.crc32(name.encode())])

    def _chains(self, name: str, model: Any, modes: list[Mode], shared: np.ndarray) -> Chains:
        return Chains(model, modes, shared, self.settings.chains, self.generator(name, _DRAWING))

    def _approximate(self, job: tuple[str, Mode]) -> Draws:
        name, mode = job
        count = self.settings.chains * (self.settings.draws or _APPROXIMATE_DRAWS)
        return approximate(mode, self.method, count, self.generator(name, _DRAWING))


def sample_countries(
    spec: ModelSpec,
    panel: Panel,
    options: Any,
    sampler: Sampler,
    pooled: bool,
    weight: float | None,
) -> tuple[Tables, Failures]:
    """Return the tables of every country that can be sampled, and why the others cannot."""
    if isinstance(spec, JointSpec):
        return _sample_jointly(spec, panel, options, sampler, weight)
    posteriors, failures = build_posteriors(spec, panel, options, pooled, weight)
    modes, without_mode = modes_of(posteriors)
    failures |= without_mode
    failures = {country: failures[country] for country in panel.countries if country in failures}
    if not modes:
        return {}, failures
    if pooled:
        members = {country: mode.model for country, mode in modes.items()}
        model = pooled_model(members, spec.pooled, options.priors)
        shared, *by_country = _split(model, sampler.draw_pooled(model, modes))
        draws = dict(zip(modes, by_country, strict=True))
    else:
        draws = sampler.draw(modes)
    jobs = [(panel.only([country]), posteriors[country], draws[country]) for country in modes]
    tabulate = partial(_tabulate_country, spec, options.without_data(), sampler)
    tables = dict(zip(modes, map_jobs(tabulate, jobs, "Bands and checks"), strict=True))
    if pooled and model._shared:
        lanes = pd.concat([posteriors[country].batch.lanes for country in modes])
        shared_tables = tabulate_draws(model._shared_sites(), shared)
        tables[ALL] = _with_diagnostics(ALL, shared_tables, lanes, 1.0, sampler.method)
    return stacked(tables), failures


def _sample_jointly(
    spec: JointSpec, panel: Panel, options: Any, sampler: Sampler, weight: float | None
) -> tuple[Tables, Failures]:
    inputs, failures = read_to_fit(spec, list(panel.countries), panel, options)
    if not inputs:
        return {}, failures
    posterior = joint_posterior(spec, inputs, options, weight)
    modes, without_mode = modes_of({ALL: posterior})
    if not modes:
        return {}, failures | dict.fromkeys(inputs, without_mode[ALL])
    draws = sampler.draw(modes)[ALL]
    jobs = [(panel.only([x.country]), x, draws) for x in members_of_joint(posterior, inputs)]
    tabulate = partial(_tabulate_member, spec, options.without_data(), sampler)
    tables = map_jobs(tabulate, jobs, "Bands and checks")
    return stacked(dict(zip(inputs, tables, strict=True))), failures


def _split(model: PooledModel, draws: Draws) -> list[Draws]:
    """Return the draws of the shared values, and then each country's."""
    countries = len(model._countries)
    shared, points = np.split(draws.point, [len(model._shared)], axis=-1)
    shape = (*draws.potential.shape, countries)
    diverging = np.broadcast_to(draws.diverging, shape)
    leapfrogs = np.broadcast_to(draws.leapfrogs, shape)
    return [draws._replace(point=shared)] + [
        draws._replace(point=point, diverging=diverging[..., [n]], leapfrogs=leapfrogs[..., [n]])
        for n, point in enumerate(np.split(points, countries, axis=-1))
    ]


def _tabulate_country(
    spec: ModelSpec, options: Any, sampler: Sampler, job: tuple[Panel, CountryPosterior, Draws]
) -> Tables:
    panel, posterior, draws = job
    tables = _predictive_tables(spec, options, sampler, job)
    tables |= tabulate_draws(posterior.model._sites(), draws)
    return _completed(spec, options, sampler, panel, posterior, tables)


def _tabulate_member(
    spec: ModelSpec, options: Any, sampler: Sampler, job: tuple[Panel, Member, Draws]
) -> Tables:
    panel, member, draws = job
    tables = _predictive_tables(spec, options, sampler, (panel, member.posterior, draws))
    tables["pricers"] = member.own_columns(tables["pricers"])
    sites, places = member.own_sites()
    tables |= tabulate_draws(sites, draws._replace(point=draws.point[..., places]))
    return _completed(spec, options, sampler, panel, member.posterior, tables)


def _predictive_tables(
    spec: ModelSpec, options: Any, sampler: Sampler, job: tuple[Panel, CountryPosterior, Draws]
) -> Tables:
    panel, posterior, draws = job
    (country,) = panel.countries
    usd = None
    if "usd" in spec.columns and options.fits_cds:
        curves = dollar_curves_on(posterior.batch.lanes, panel)
        usd = Curve(curves.times, curves.forwards[0])
    rng = sampler.generator(country, _PREDICTING)
    return posterior_predictive(posterior, draws.point, usd, options.standard_cds, rng)


def _completed(
    spec: ModelSpec,
    options: Any,
    sampler: Sampler,
    panel: Panel,
    posterior: CountryPosterior,
    tables: Tables,
) -> Tables:
    (country,) = panel.countries
    weight = float(posterior.model._weight)
    tables = _with_diagnostics(country, tables, posterior.batch.lanes, weight, sampler.method)
    return with_marked_bands(spec, tables, panel, options)


def _with_diagnostics(
    name: str, tables: Tables, lanes: pd.DataFrame, weight: float, method: str
) -> Tables:
    warn_of_run(name, tables, method)
    diagnostics = tables["sampler"].assign(
        first_date=lanes["start"].min(), last_date=lanes["date"].max(), likelihood_weight=weight
    )
    return tables | {"sampler": diagnostics}
