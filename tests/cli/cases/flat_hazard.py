"""A model from outside the package: one default intensity, in proportion to the 5-year spread."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import jax.numpy as jnp
from jax.scipy.stats import norm

import sovjax as sj


class FlatHazard(sj.DefaultCurve):
    hazard: float
    recovery: float

    def default_probability(self, t):
        return -jnp.expm1(-self.hazard * t)


@dataclass(frozen=True)
class FlatLikelihood(sj.Likelihood):
    names = ("multiple", "error_bp")

    def outputs(self, values, prepared, key=None):
        quotes, history = prepared
        hazard = values[0] * history.last_known(quotes["cds_5y_bp"]) / 1e4
        model = FlatHazard(hazard, history.recovery)
        fitted = {column: history.cds_spread_bp(model, column) for column in quotes}
        return sj.Outputs(model, fitted, {"hazard": hazard, "recovery": history.recovery})

    def log_likelihood(self, values, prepared):
        quotes = prepared[0]
        terms = [
            jnp.where(
                jnp.isnan(quotes[column]),
                0,
                norm.logpdf(jnp.nan_to_num(quotes[column]), fitted, values[1]),
            )
            for column, fitted in self.outputs(values, prepared).fitted.items()
        ]
        return sum(terms)


@dataclass(frozen=True, kw_only=True)
class FlatOptions(sj.Options):
    cap_bp: float | None = sj.option(None, "Cut the quotes off here.", metavar="BP")
    window: Literal["short", "long"] = "short"  # a built-in model has one of another type
    tags: list[str] | None = sj.option(None, "A label to save.", flag="--tag")  # noqa: RUF009
    careful: bool = sj.option(True, "Take care.", fit_only=True)
    notes: dict[str, str] = field(default_factory=dict)  # which only Python can give


class FlatSpec(sj.ModelSpec):
    name = "flat"
    parameters = (sj.Parameter("multiple", 0.1, 10, 1), sj.Parameter("error_bp", 1, 500, 10))
    likelihood = FlatLikelihood()
    Options = FlatOptions

    def read(self, country, panel, options):
        history = super().read(country, panel, options)
        return history._replace(quotes=history.quotes.clip(upper=options.cap_bp))

    def pricer(self, values, options):
        return FlatHazard(values["hazard"], values["recovery"])


@dataclass(frozen=True, kw_only=True)
class ClashingOptions(sj.Options):
    memory: float = 0.9


class ClashingSpec(FlatSpec):
    name = "clashing"
    Options = ClashingOptions
