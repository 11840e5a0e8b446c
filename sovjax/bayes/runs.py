"""Draw from each country's posterior, or from their joint one, and tabulate the draws."""

import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sovjax.bayes.approximate import approximate
from sovjax.bayes.chains import Chains, Draws, Plan, run_chains
from sovjax.bayes.consequences import consequences
from sovjax.bayes.density import Density
from sovjax.bayes.marked import with_marked_bands
from sovjax.bayes.mode import Found, Mode, climb_all, pooled_start, starting_points, vector_of
from sovjax.bayes.models import PooledModel, country_model
from sovjax.bayes.nuts import compile_chains
from sovjax.bayes.problem import Posteriors
from sovjax.bayes.tables import tabulate, warn_of_run
from sovjax.errors import ConvergenceWarning, warn
from sovjax.estimation.procedure import ALL, Tables
from sovjax.jobs import map_jobs
from sovjax.runner.programs import while_compiling

_APPROXIMATE_DRAWS = 200  # for each chain that was asked for
Drawn = tuple[Draws, float | None]  # and what an approximation's are worth


class Run(NamedTuple):
    method: str
    plan: Plan
    seed: int
    progress: bool

    def outcomes(self, problem: Posteriors, pooled: bool) -> dict[str, Tables | str]:
        """By country: its tables, or why it has none."""
        with while_compiling(partial(self._rehearse, problem, pooled)):
            found: dict[str, Any] = problem.modes()
            if ready := {name: each for name, each in found.items() if not isinstance(each, str)}:
                found |= self._pooled(problem, ready) if pooled else self._separate(ready)
        return {
            name: each if isinstance(each, str) else with_marked_bands(problem.prepared, name, each)
            for name, each in found.items()
        }

    def draw(self, modes: Mapping[str, Mode]) -> dict[str, Drawn]:
        if self.method != "nuts":
            found = map_jobs(
                self._approximated, list(modes.items()), "Drawing", progress=self.progress
            )
            return dict(zip(modes, found, strict=True))
        return self._by_nuts(
            {
                name: Chains(
                    mode.model, [mode], np.zeros(0), self.plan.chains, self._generator(name, 0)
                )
                for name, mode in modes.items()
            }
        )

    def draw_pooled(self, model: PooledModel, modes: Mapping[str, Mode]) -> Drawn:
        start = Density(model).point(pooled_start(model, modes))
        if self.method != "nuts":
            return self.draw(
                climb_all({ALL: (model, start[None])}, "The joint mode", self.progress)
            )[ALL]
        shared, rng = start[: len(model._shared)], self._generator(ALL, 0)
        return self._by_nuts(
            {ALL: Chains(model, list(modes.values()), shared, self.plan.chains, rng)}
        )[ALL]

    def _rehearse(self, problem: Posteriors, pooled: bool) -> None:
        """Compile what follows the search for the modes."""
        targets = {name: x for name, x in problem.targets.items() if not isinstance(x, str)}
        members = {name: country_model(each, problem.priors) for name, each in targets.items()}
        target, model = next(zip(targets.values(), members.values(), strict=True))
        if not model._priors:
            return
        if self.method == "nuts":
            count = self.plan.chains * (1 if pooled else len(members))
            compile_chains(problem.pooled(members) if pooled else model, count)
        density, point = Density(model), starting_points(target, model)[:1]
        if target.refined:
            target.too_rough(vector_of(model, density.values(point[0])), density(point[0]).output)
        consequences(target, model, density.values(point), self._generator("", 1))

    def _by_nuts(self, chains: Mapping[str, Chains]) -> dict[str, Drawn]:
        found = run_chains(chains, self.plan, self.progress)
        return {name: (draws, None) for name, draws in found.items()}

    def _approximated(self, job: tuple[str, Mode]) -> Drawn:
        count = self.plan.chains * (self.plan.draws or _APPROXIMATE_DRAWS)
        return approximate(job[1], self.method, count, self._generator(job[0], 0))

    def _separate(self, ready: Mapping[str, Found]) -> dict[str, Tables]:
        return self._tabulated(
            ready, self.draw({country: mode for country, (_, mode) in ready.items()})
        )

    def _pooled(self, problem: Posteriors, ready: Mapping[str, Found]) -> dict[str, Tables]:
        modes = {country: mode for country, (_, mode) in ready.items()}
        model = problem.pooled({country: mode.model for country, mode in modes.items()})
        draws, worth = self.draw_pooled(model, modes)
        count = len(model._shared)
        checks = (np.broadcast_to(x, (*x.shape[:2], len(modes))) for x in draws[2:])
        parts = (np.split(x, len(modes), axis=-1) for x in (draws.point[..., count:], *checks))
        own = [(Draws(x, draws.potential, *rest), worth) for x, *rest in zip(*parts, strict=True)]
        outcomes = self._tabulated(ready, dict(zip(modes, own, strict=True)))
        if shared := dict(list(Density(model).values(draws.point).items())[:count]):
            tables, first = (
                tabulate(shared, model._sites(), draws, worth),
                next(iter(outcomes.values())),
            )
            tables |= {name: table.iloc[:0] for name, table in first.items() if name not in tables}
            dates = np.concatenate([target.term_dates for target, _ in ready.values()])
            outcomes[ALL] = self._finished(ALL, tables, pd.DatetimeIndex(dates), 1.0)
        return outcomes

    def _generator(self, name: str, purpose: int) -> np.random.Generator:
        # By name, so that a country's draws do not depend on which others are sampled.
        return np.random.default_rng([self.seed, purpose, zlib.crc32(name.encode())])

    def _tabulated(
        self, ready: Mapping[str, Found], drawn: Mapping[str, Drawn]
    ) -> dict[str, Tables]:
        jobs = [(country, found, drawn[country]) for country, found in ready.items()]
        tables = map_jobs(self._tables, jobs, "Bands and checks", progress=self.progress)
        return dict(zip(ready, tables, strict=True))

    def _tables(self, job: tuple[str, Found, Drawn]) -> Tables:
        country, (target, (model, _)), (draws, worth) = job
        values = Density(model).values(draws.point)
        tables, unpriced = consequences(target, model, values, self._generator(country, 1))
        if unpriced:
            warn(
                f"{country}: the bands and checks leave out {unpriced:.1%} of the draws, which "
                "have no finite price. Narrow the priors (--prior), or use --method nuts.",
                ConvergenceWarning,
            )
        tables |= tabulate(values, model._sites(), draws, worth)
        return self._finished(country, tables, target.term_dates, float(model._weight))

    def _finished(
        self, name: str, tables: Tables, dates: pd.DatetimeIndex, weight: float
    ) -> Tables:
        warn_of_run(name, tables, self.method)
        added: dict[str, Any] = {
            "first_date": dates.min(),
            "last_date": dates.max(),
            "likelihood_weight": weight,
        }
        return tables | {"sampler": tables["sampler"].assign(**added)}
