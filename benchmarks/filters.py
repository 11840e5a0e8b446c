"""Fit a panel with the default filter and with the unscented one, and judge both maxima alike.

Both filters approximate one integral a date: that of the quotes' likelihood over a normal forecast
of the factors. The judge takes it by importance sampling, and so favours neither.
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import pandas as pd
from jax.scipy.special import logsumexp
from scipy.stats import qmc, t

import sovjax as sj
from benchmarks.designs import design_of
from sovjax.data.panel import Panel
from sovjax.fitting.backtest.scoring import diebold_mariano
from sovjax.numerics.kalman import normal_constants
from sovjax.numerics.parallel_scan import Gaussian
from sovjax.recipes.cdfx.inputs import CDFXInputs
from sovjax.recipes.cdfx.likelihood import CDFXLikelihood, _precisions
from sovjax.recipes.cdfx.measurement import Design, residuals
from sovjax.recipes.cdfx.spec import CDFXSpec
from sovjax.runner.programs import Effort
from sovjax.runner.rows import cached_jit

_DRAWS = 1024
_ROUNDS = 3
_TAILS = 4  # the degrees of freedom of the proposal


class UnscentedSpec(CDFXSpec):
    name = "cdfx-unscented"

    def read(self, country: str, panel: Panel, options: Any) -> CDFXInputs:
        return super().read(country, panel, options)._replace(unscented=True)


def sampled_likelihood(likelihood: CDFXLikelihood, values: jax.Array, design: Design) -> jax.Array:
    """Return the log likelihood by date, over factors that are not negative.

    Each round draws around the moments that the round before estimated.
    """
    named = likelihood._by_name(values)
    coefficients = likelihood._coefficients(values, design)
    filtered = likelihood.filtered(values, design)
    draws = t(_TAILS).ppf(qmc.Sobol(len(likelihood.variant.factors), seed=0).random(_DRAWS))
    log_proposal = t(_TAILS).logpdf(draws).sum(axis=1)
    precisions = _precisions(named, design)

    def of_date(state: Gaussian, row: tuple) -> tuple[Gaussian, jax.Array]:
        transition, dated, precision, around = row
        forecast = transition.of(state)

        def redrawn(around: Gaussian, _: None) -> tuple[Gaussian, jax.Array]:
            root = jnp.linalg.cholesky(around.covariance)
            points = around.mean + draws @ root.T
            errors = residuals(coefficients, dated, jnp.maximum(points, 0).T)[-1]
            logs = jax.scipy.stats.multivariate_normal.logpdf(points, *forecast) - log_proposal
            logs = jnp.where((points >= 0).all(axis=1), logs - precision @ errors**2 / 2, -jnp.inf)
            weights = jax.nn.softmax(logs)
            mean = weights @ points
            covariance = (points - mean).T * weights @ (points - mean) + 1e-3 * around.covariance
            log_integral = logsumexp(logs) + jnp.log(jnp.diag(root).prod() / _DRAWS)
            return Gaussian(mean, covariance), log_integral

        state, log_integrals = jax.lax.scan(redrawn, around, length=_ROUNDS)
        return state, log_integrals[-1]

    dated = jax.tree.map(lambda field: jnp.moveaxis(field, -1, 0)[..., None], design.dated)
    rows = likelihood._transitions(named, design), dated, precisions.T, filtered.updated
    first = jax.tree.map(lambda field: field[0], filtered.predicted)
    log_integrals = jax.lax.scan(of_date, first, rows)[1]
    return jnp.where(design.is_date, log_integrals + normal_constants(precisions), 0)


def judges(likelihood: CDFXLikelihood, values: jax.Array, design: Design) -> dict[str, jax.Array]:
    return {
        "by iterated": likelihood.log_likelihood(values, design),
        "by unscented": replace(likelihood, unscented=True).log_likelihood(values, design),
        "by sampling": sampled_likelihood(likelihood, values, design),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel")
    parser.add_argument("--starts", type=int)
    parser.add_argument("--every")
    # With no priors, each estimate is its filter's own maximum.
    options: dict[str, Any] = vars(parser.parse_args()) | {"priors": "none", "weight": 1}
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", sj.SovjaxWarning)
    problem, lanes = sj.calibration_problem("cdfx", **options)
    judge = cached_jit(partial(judges, cast(CDFXLikelihood, problem._likelihood)), Effort.FULL)
    rows = []
    sampled = {}
    for method, spec in {"iterated": CDFXSpec(), "unscented": UnscentedSpec()}.items():
        fit = sj.fit(spec, **options)
        for lane, country in enumerate(lanes["country"]):
            values = fit.parameters["estimate"][fit.parameters["country"] == country].to_numpy()
            terms = judge(values, design_of(problem, lane))
            diagnostics = fit.diagnostics.iloc[lane][
                ["country", "filter", "explained_options", "explained_cds"]
            ]
            rows.append({**diagnostics, **{name: x.sum() for name, x in terms.items()}})
            sampled[country, method] = terms["by sampling"]
    print(pd.DataFrame(rows).sort_values("country").round(3).to_string(index=False))
    for country in lanes["country"]:
        gains = sampled[country, "iterated"] - sampled[country, "unscented"]
        print(f"{country}: gains {gains.sum():+.1f} by sampling, p = {diebold_mariano(gains):.2f}")


if __name__ == "__main__":
    main()
