"""A user's own model, which is cheap to compile: one default intensity on every date."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.fitting.likelihood import LeastSquares


class FlatHazard(sj.DefaultCurve):
    hazard: float
    recovery: float

    def default_probability(self, t):
        return -jnp.expm1(-self.hazard * jnp.asarray(t))


@dataclass(frozen=True)
class FlatLikelihood(LeastSquares):
    """The spread is the hazard times the loss, so the estimate is a mean."""

    names = ("hazard",)

    def spreads(self, values, history):
        return 1e4 * values[0] * (1 - history.recovery)

    def is_quoted(self, prepared):
        return ~jnp.isnan(prepared[0]["cds_5y_bp"])

    def errors(self, values, prepared):
        errors = self.spreads(values, prepared[1]) - jnp.nan_to_num(prepared[0]["cds_5y_bp"])
        return jnp.where(self.is_quoted(prepared), errors, 0)

    def quotes_with_errors(self, values, prepared, errors):
        return {"cds_5y_bp": self.spreads(values, prepared[1]) - errors}

    def outputs(self, values, prepared, key=None):
        history = prepared[1]
        return sj.Outputs(
            model=FlatHazard(values[0], history.recovery),
            fitted={"cds_5y_bp": self.spreads(values, history)},
            states={"recovery": history.recovery},
        )


class FlatSpec(sj.ModelSpec):
    name = "flat"
    parameters = (sj.Parameter("hazard", 1e-4, 1.0, 0.01),)
    likelihood = FlatLikelihood()

    def pricer(self, values, options):
        return FlatHazard(values["hazard"], values["recovery"])


def flat_panel(country="Simulia", level=200.0):
    dates = pd.bdate_range("2019-01-02", periods=24)
    spreads = level + np.random.default_rng(0).normal(size=24)
    return pd.DataFrame(
        {"date": dates, "country": country, "cds_5y_bp": spreads, "usd_5y_pct": 3.0}
    )


def flat_countries():
    """Six countries. One has a longer history, one a mistyped quote, and one no quote."""
    names = ["First", "Long", "Mistyped", "Unquoted", "Fifth", "Last"]
    parts = {name: flat_panel(name, 100.0 * n) for n, name in enumerate(names, 1)}
    parts["Mistyped"].loc[5, "cds_5y_bp"] *= 100
    parts["Unquoted"]["cds_5y_bp"] = np.nan
    return pd.concat([rows if name == "Long" else rows[:15] for name, rows in parts.items()])
