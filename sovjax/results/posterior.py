"""The result of sampling."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import pandas as pd

from sovjax.data.panel import DateLike
from sovjax.data.read import Source
from sovjax.errors import InputError
from sovjax.fitting.result import by_country
from sovjax.fitting.spec import ModelSpec
from sovjax.results import saved
from sovjax.results.base import Presentable

if TYPE_CHECKING:
    from sovjax.desk.holdings import Holding
    from sovjax.desk.risk import Risk


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Presentable):
    """What `sovjax.sample` returns. Every table has a `country` column."""

    _format: ClassVar = saved.POSTERIOR
    _kind: ClassVar = "Posterior"
    _table_of_countries: ClassVar = "sampler"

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

    def price(
        self,
        positions: Source | None = None,
        *,
        date: DateLike | None = None,
        shocks: Mapping[str, float] | None = None,
        overrides: Mapping[str, float] | None = None,
        linked: bool = False,
        marked: bool = True,
    ) -> pd.DataFrame:
        """Return the table of `Fit.price` on the last date, with 90% credible intervals.

        Each figure is a median, with its `_q05` and `_q95`. The last row, "total", adds up the
        positions in each draw. With several countries, each has such a row too. All these rows are
        of the kind "book".
        """
        from sovjax.desk.holdings import each_warning_once
        from sovjax.desk.intervals import price_intervals
        from sovjax.desk.shocks import scenario_of

        with jax.enable_x64(True), each_warning_once():
            holdings = self._holdings(positions, date)
            scenario = scenario_of(self, shocks, overrides, date, linked=linked, marked=marked)
            total = positions is not None
            return price_intervals(holdings, scenario, total=total, pooled=self._is_pooled)

    def risk(self, positions: Source, *, date: DateLike | None = None) -> "Risk":
        """Return the tables of `Fit.risk`, with the medians, intervals and last rows of `price`."""
        from sovjax.desk.holdings import each_warning_once
        from sovjax.desk.intervals import risk_intervals

        with jax.enable_x64(True), each_warning_once():
            return risk_intervals(self._holdings(positions, date), pooled=self._is_pooled)

    def to_arviz(self, country: str | None = None) -> Any:
        """Return one country's draws, for ArviZ's plots and diagnostics.

        `country` may be left out if the posterior has only one.
        """
        try:
            import arviz
        except ImportError:
            raise InputError("That needs ArviZ. Run: pip install 'sovjax[arviz]'") from None
        countries = self._countries
        if country is None and len(countries) == 1:
            country = countries[0]
        if country not in countries:
            raise InputError(f"country is {country!r}. Choose from: {', '.join(countries)}.")
        tables = by_country(self, [str(country)])[0].tables

        def by_chain(name: str) -> Any:
            return tables["draws"][name].to_numpy().reshape(tables["sampler"]["chains"].item(), -1)

        groups: dict[str, Any] = {
            "posterior": {name: by_chain(name) for name in tables["posterior"]["parameter"]},
            "sample_stats": {"diverging": by_chain("diverging"), "lp": by_chain("log_density")},
        }
        takes_keywords = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if takes_keywords else arviz.from_dict(groups)

    @property
    def _is_pooled(self) -> bool:
        return bool(self.settings.get("pooled"))

    def _holdings(self, positions: Source | None, date: DateLike | None) -> "list[Holding]":
        from sovjax.desk.holdings import holdings_by_country
        from sovjax.desk.snapshot import snapshot_of_posterior

        if saved.PRICERS not in self.tables:
            raise InputError("This posterior is from a release that saved no prices. Sample again.")
        return holdings_by_country(self, positions, date, snapshot_of_posterior)

    def __repr__(self) -> str:
        return f"<Posterior of {self.model} for {', '.join(self._countries)}>"


def load_posterior(path: str | os.PathLike[str], model: ModelSpec | None = None) -> Posterior:
    """Return a posterior that was saved.

    Args:
        path: Its directory, or its `posterior.json`.
        model: Your own `ModelSpec`. It is needed only if the posterior's model is neither built in
            nor installed through an entry point, because opening a file never imports code it
            names.
    """
    return Posterior(**saved.read(Path(path), saved.POSTERIOR, model))
