"""The result of sampling."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sovjax.errors import InputError
from sovjax.estimation import saved
from sovjax.estimation.presentation import Presentable
from sovjax.estimation.procedure import Sections, Tables, of_country
from sovjax.estimation.summary import in_blocks, warnings_text

_METHODS = {"nuts": "NUTS", "laplace": "Laplace's method: APPROXIMATE", "svi": "SVI: APPROXIMATE"}
_LITTLE = 0.2  # narrowing: below it, the interval is mostly the prior's
_FAR = 2.5  # shift, in deviations of the prior
_EXTREME = 0.01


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

    def summary(self) -> str:
        """The posterior on one screen."""
        countries = self.diagnostics["country"]
        columns = {country: self._sections(country) for country in countries}
        title = f"Posterior of {self.model}, by {_METHODS[self.settings['method']]}"
        return "\n\n".join([title, *in_blocks(columns), *warnings_text(self.warnings)])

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

    def _sections(self, country: str) -> Sections:
        return _describe(of_country(self.tables, country))

    def __repr__(self) -> str:
        return f"<Posterior of {self.model} for {', '.join(self.diagnostics['country'])}>"


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    """The posterior that was saved in a directory, or in the `posterior.json` that `path` names."""
    return Posterior(**saved.read(Path(path), saved.POSTERIOR))


def _describe(own: Tables) -> Sections:
    run, bands, checks = own["sampler"].iloc[0], own["bands"], own["checks"]
    exact = pd.notna(run["worst_r_hat"])
    sections = {
        "": {
            "Quotes from, to": f"{run['first_date']:%Y-%m-%d}, {run['last_date']:%Y-%m-%d}",
            "Draws": str(run["draws"]),
            "Worst R-hat": f"{run['worst_r_hat']:.3f}" if exact else "no chains",
            "Least effective draws": f"{run['least_ess']:.0f}",
            "Divergences": str(run["divergences"]) if exact else "no chains",
        }
    }
    if run["likelihood_weight"] < 1:
        sections[""]["Weight of the likelihood"] = f"{run['likelihood_weight']:.2f}"
    latest = bands[(bands["date"] == bands["date"].max()) & bands["years"].isin([0, 1, 5, 10])]
    for _, row in latest.iterrows():
        label = row["quantity"].replace("_", " ") + f", {row['years']:g}y" * (row["years"] > 0)
        shape = "{:.0f}" if row["quantity"].endswith("bp") else "{:.1%}"
        section = sections.setdefault("Median (90% interval)", {"as of": f"{row['date']:%Y-%m-%d}"})
        text = _interval(shape, *row[["q50", "q05", "q95"]])
        section[label] = text.split()[0] if row["quantity"] == "market_bp" else text
    sections["Mean (90% interval); * is mostly the prior's, and ! is far out in the prior"] = {
        row["parameter"]: "* " * (row["narrowing"] < _LITTLE)
        + "! " * (abs(row["shift"]) > _FAR)
        + _interval(None, *row[["mean", "q05", "q95"]])
        for _, row in own["posterior"].merge(own["priors"]).iterrows()
    }
    failed = checks[~checks["p_value"].between(_EXTREME, 1 - _EXTREME)]
    sections["Predictive checks that fail: observed (90% of replicas)"] = {
        f"{row['shocks']}, {row['statistic']}": _interval(
            "{:.2f}", *row[["observed", "replicated_q05", "replicated_q95"]]
        )
        for _, row in failed.iterrows()
    }
    return sections


def _interval(shape: str | None, *numbers: float) -> str:
    """With no `shape`, to three digits and with no exponent."""
    texts = (
        shape.format(x) if shape else np.format_float_positional(x, 3, False, False, "-")
        for x in numbers
    )
    return "{} ({} to {})".format(*texts)
