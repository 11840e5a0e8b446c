"""Simulation-based calibration: where the truth, drawn from the prior, ranks among the draws."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.stats import chisquare

import sovjax as sj
from sovjax.bayes.priors import prior_of
from sovjax.fitting.persistence import ERROR_PARAMETERS
from sovjax.papers.simulate import simulate_country
from sovjax.recipes import spec_for
from sovjax.recipes.cdfx.variants import HALF_LIVES

Truth = dict[str, float]
_BARS = " ▁▂▃▄▅▆▇█"
_PERSISTENCE = {parameter.name for parameter in (*ERROR_PARAMETERS, *HALF_LIVES)}


class Study(NamedTuple):
    simulate: Callable[[Truth, int], pd.DataFrame]  # a panel, from the truth and a seed
    options: dict[str, Any]  # of `sovjax.sample`


def reserves_panel(truth: Truth, seed: int) -> pd.DataFrame:
    """Simulate seven years of month-ends."""
    mu, alpha, sigma, first, second = truth.values()
    dates = pd.date_range("2000-01-31", periods=85, freq="ME")
    t = np.arange(85) / 12
    shared, domestic = np.random.default_rng(seed).normal(size=(2, 85)).cumsum(axis=1) / np.sqrt(12)
    forward = alpha * t + sigma * shared
    forward = 100 * (forward - forward.min() + 0.03)  # its level is not in the likelihood
    trend = (mu - (first**2 + second**2) / 2) * t
    reserves = 50 * np.exp(trend + first * shared + second * domestic)
    rates = {"usd_10y_pct": 5.0, "usd_30y_pct": (2 * forward + 5) / 3}
    return pd.DataFrame({"date": dates, "reserves": reserves, **rates})


def spread_panel(truth: Truth, seed: int) -> pd.DataFrame:
    """Simulate two years of daily spreads, with persistent errors."""
    rng = np.random.default_rng(seed)
    dates = pd.bdate_range("2010-01-01", periods=500)
    equity = 100 * np.exp(0.015 * rng.normal(size=500).cumsum())
    years = (dates - dates[-1]).days.to_numpy() / 365
    service = truth["debt_service"] * np.exp(truth["debt_growth"] * years)
    model = sj.StrategicDefault(equity, service, truth["growth"], 0.3, 0.05, 0.02, 0.4, 0.7)
    ar_coefficient = 0.5 ** (1 / truth["error_half_life_days"])
    errors = truth["error_step_bp"] * rng.standard_t(truth["error_tails"], 500)
    errors[0] /= np.sqrt(1 - ar_coefficient**2)
    for n in range(1, 500):
        errors[n] += ar_coefficient * errors[n - 1]
    spread = 1e4 * np.asarray(model.perpetual_spread()) + errors
    return pd.DataFrame({"date": dates, "equity": equity, "spread_bp": spread})


def option_panel(truth: Truth, seed: int) -> pd.DataFrame:
    """Simulate a year of weekly quotes: two option tenors and two of CDS."""
    panel = simulate_country("Brazil", seed, dates=52, truth=truth)[0]
    return panel.filter(regex="date|usd|_1m_|_1y_|cds_5y")


# Narrower priors than the defaults keep every simulated quote one that a market could show.
STUDIES = {
    "reserves": Study(reserves_panel, {"priors": {}}),
    "strategic-default": Study(
        spread_panel,
        {
            "persistent_errors": True,
            "fixed": {"vol": 0.3, "rate": 0.05},
            "bounds": {"growth": (-0.5, 0.04), "error_half_life_days": (0.1, 100)},
            "priors": {
                "debt_service": (30, 70),
                "growth": (-0.05, 0.0),
                "error_step_bp": (1, 4),
                "error_half_life_days": (10, 200),
            },
        },
    ),
    "cdfx": Study(
        option_panel,
        {
            "starts": 2,
            "persistent_errors": True,
            "priors": {
                "kappa_v": (1, 6),
                "theta_v": (0.04, 0.15),
                "sigma_v": (0.1, 0.4),
                "kappa_z": (-0.2, 0.5),
                "theta_z": (0.01, 0.05),
                "sigma_z": (0.08, 0.25),
                "beta": (0.2, 1.5),
                "jump_mean": (0.1, 0.5),
                "jump_variance": (0.01, 0.1),
                "kappa_v_physical": (1, 6),
                "kappa_z_physical": (0.2, 1),
                "cds_error_sd": (0.01, 0.04),
                "option_error_sd": (0.001, 0.004),
                "cds_error_half_life_days": (5, 60),
                "option_error_half_life_days": (5, 60),
            },
        },
    ),
}


def from_the_prior(model: str, count: int, seed: int) -> pd.DataFrame:
    """Return `count` draws of the free parameters from the study's priors."""
    options = STUDIES[model].options
    rng = np.random.default_rng(seed)
    columns = {}
    for parameter in spec_for(model).parameters:
        name = parameter.name
        lower, upper = options.get("bounds", {}).get(name, (parameter.lower, parameter.upper))
        if lower < upper and name not in options.get("fixed", {}):
            bounded = parameter._replace(lower=lower, upper=upper)
            prior = prior_of(bounded, options["priors"].get(name))
            columns[name] = np.asarray(prior.quantile(rng.uniform(size=count)))
    return pd.DataFrame(columns)


def with_independent_errors(options: dict[str, Any]) -> dict[str, Any]:
    """Return a study's options without the errors' persistence or its priors and bounds."""
    limits = {
        kind: {name: ends for name, ends in options[kind].items() if name not in _PERSISTENCE}
        for kind in ("priors", "bounds")
        if kind in options
    }
    return options | limits | {"persistent_errors": False}


def study(
    model: str, count: int, seed: int = 0, *, weighted: bool = False, **settings: Any
) -> pd.DataFrame:
    """Return the posterior table, with each row's `truth`, `rank` and whether it is `covered`.

    With `weighted`, the panels and their persistent errors are the same, but they are sampled as by
    default: the errors are taken as independent, and the likelihood has an estimated weight.
    """
    simulate, options = STUDIES[model]
    if weighted:
        options = with_independent_errors(options)
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
        records: Any = from_the_prior(model, count, seed).to_dict("records")
        truths = {str(n): truth for n, truth in enumerate(records)}
        panels = [simulate(truth, int(name)).assign(country=name) for name, truth in truths.items()]
        posterior = sj.sample(model, pd.concat(panels), **options, **settings)
    table = posterior.parameters
    draws = dict(list(posterior.draws.groupby("country")))
    keys = list(zip(table["country"], table["parameter"], strict=True))
    table["truth"] = [truths[country][name] for country, name in keys]
    table["rank"] = [
        (draws[country][name] < truths[country][name]).mean() for country, name in keys
    ]
    return table.assign(covered=table["truth"].between(table["q05"], table["q95"]))


def histograms(table: pd.DataFrame) -> pd.DataFrame:
    """Count each parameter's panels by tenth of the ranks, with the chance of counts so uneven."""
    rows = {}
    for name, panels in table.groupby("parameter", sort=False):
        counts = np.histogram(panels["rank"], 10, (0, 1))[0]
        heights = np.minimum(np.round(4 * counts / counts.mean()).astype(int), len(_BARS) - 1)
        rows[name] = {
            "covered": f"{panels['covered'].mean():.0%}",
            "ranks": "".join(_BARS[height] for height in heights),
            "counts": " ".join(f"{count:2}" for count in counts),
            "p": f"{chisquare(counts).pvalue:.3f}",
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=STUDIES)
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument(
        "--weighted",
        action="store_true",
        help="Sample persistent errors under the default likelihood, with its estimated weight.",
    )
    given = parser.parse_args()
    if given.weighted and not STUDIES[given.model].options.get("persistent_errors"):
        parser.error(f"The {given.model} study has no persistent errors. Leave out --weighted.")
    settings = {"chains": 2, "warmup": 60, "draws": 150, "progress": True}
    table = study(given.model, given.panels, weighted=given.weighted, **settings)
    print(histograms(table).to_string())
    by_panel = table.groupby("country")["covered"].mean()
    print(f"\n{len(by_panel)} simulated panels: {by_panel.mean():.1%} +- {by_panel.sem():.1%}")


if __name__ == "__main__":
    main()
