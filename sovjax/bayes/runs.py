"""Draw from each country's posterior, or from their joint one, and tabulate the draws."""

import zlib
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from sovjax.bayes.approximate import approximate
from sovjax.bayes.consequences import consequences
from sovjax.bayes.density import Density
from sovjax.bayes.mode import Mode
from sovjax.bayes.models import CountryModel
from sovjax.bayes.nuts import Draws, Plan, run_nuts
from sovjax.bayes.problem import Found, Posteriors
from sovjax.bayes.tables import tabulate, warn_of_run
from sovjax.errors import ConvergenceWarning, warn
from sovjax.estimation.procedure import ALL, Tables
from sovjax.jobs import map_jobs

_APPROXIMATE_DRAWS = 200  # for each chain that was asked for


class Run(NamedTuple):
    method: str
    plan: Plan
    seed: int
    progress: bool

    def separately(self, problem: Posteriors) -> dict[str, Tables | str]:
        def sampled(country: str) -> Tables | str:
            if isinstance(found := problem.mode(country), str):
                return found
            return self._tables(country, found, *self.draw(country, found[1]))

        # One country at a time, since its chains take the cores.
        countries = list(problem.targets)
        return dict(zip(countries, map_jobs(sampled, countries, at_once=1), strict=True))

    def pooled(self, problem: Posteriors) -> dict[str, Tables | str]:
        found = {country: problem.mode(country) for country in problem.targets}
        ready = {country: each for country, each in found.items() if not isinstance(each, str)}
        outcomes: dict[str, Tables | str] = {c: s for c, s in found.items() if isinstance(s, str)}
        if not ready:
            return outcomes
        mode = problem.joint_mode(ready)
        values, draws, worth = self.draw("Pooling", mode)
        for country, each in ready.items():
            own = {name: values[f"{country}/{name}"] for name in each[1].model._sites()}
            outcomes[country] = self._tables(country, each, own, draws, worth)
        if shared := {name: draws for name, draws in values.items() if "/" not in name}:
            tables = tabulate(shared, mode.model._sites(), draws, worth)
            first = cast(Tables, outcomes[next(iter(ready))])
            tables |= {name: first[name].iloc[:0] for name in ("bands", "checks")}
            dates = np.concatenate([target.term_dates for target, _ in ready.values()])
            outcomes[ALL] = self._finished(ALL, tables, pd.DatetimeIndex(dates), 1.0)
        return outcomes

    def draw(self, name: str, mode: Mode) -> tuple[dict[str, np.ndarray], Draws, float | None]:
        """The values by site, the draws, and what an approximation's are worth."""
        rng, worth = self._generator(name, 0), None
        if self.method == "nuts":
            draws = run_nuts(name, mode, self.plan, rng, self.progress)
        else:
            count = self.plan.chains * (self.plan.draws or _APPROXIMATE_DRAWS)
            draws, worth = approximate(name, mode, self.method, count, rng, self.progress)
        return Density(mode.model).values(draws.point), draws, worth

    def _generator(self, name: str, purpose: int) -> np.random.Generator:
        # By name, so that a country's draws do not depend on which others are sampled.
        return np.random.default_rng([self.seed, purpose, zlib.crc32(name.encode())])

    def _tables(
        self,
        country: str,
        found: Found,
        values: dict[str, np.ndarray],
        draws: Draws,
        worth: float | None,
    ) -> Tables:
        target, model = found[0], cast(CountryModel, found[1].model)
        rng = self._generator(country, 1)
        tables, unpriced = consequences(country, target, model, values, rng, self.progress)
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
