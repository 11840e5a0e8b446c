"""The result of sampling."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from sovjax.errors import InputError
from sovjax.estimation.procedure import of_country
from sovjax.results import saved
from sovjax.results.base import Presentable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Presentable):
    """What `sovjax.sample` returns. Every table has a `country` column."""

    _format: ClassVar = saved.POSTERIOR

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's mean, deviation, 90% interval, R-hat and effective sample size."""
        return self.tables["posterior"]

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each country, chain and draw, and a column for each parameter."""
        return self.tables["draws"]

    @property
    def bands(self) -> pd.DataFrame:
        """90% credible bands of default probabilities, spreads and the devaluation on default."""
        return self.tables["bands"]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """How each country's run went."""
        return self.tables["sampler"]

    def to_arviz(self, country: str | None = None) -> Any:
        """One country's draws, for ArviZ's plots and diagnostics."""
        try:
            import arviz
        except ImportError:
            raise InputError("That needs ArviZ. Run: pip install 'sovjax[arviz]'") from None
        countries = list(self.diagnostics["country"])
        country = countries[0] if country is None and len(countries) == 1 else country
        if country not in countries:
            raise InputError(f"country is {country!r}. Choose from: {', '.join(countries)}.")
        own = of_country(self.tables, str(country))

        def by_chain(name: str) -> Any:
            return own["draws"][name].to_numpy().reshape(own["sampler"]["chains"].item(), -1)

        groups: dict[str, Any] = {
            "posterior": {name: by_chain(name) for name in own["posterior"]["parameter"]},
            "sample_stats": {"diverging": by_chain("diverging"), "lp": by_chain("log_density")},
        }
        older = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if older else arviz.from_dict(groups)

    def __repr__(self) -> str:
        return f"<Posterior of {self.model} for {', '.join(self.diagnostics['country'])}>"


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """The posterior that was saved in a directory, or in the `posterior.json` that `path` names."""
    return Posterior(**saved.read(Path(path), saved.POSTERIOR))
