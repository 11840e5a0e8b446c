"""Simulation-based calibration: where the truth, drawn from the prior, ranks among the draws."""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.stats import chisquare

import sovjax as sj
from sovjax.bayes.priors import prior_of
from sovjax.estimation.registry import procedure_for
from sovjax.papers.simulate import simulate_country

Truth = dict[str, float]
_BARS = " ▁▂▃▄▅▆▇█"


def reserves_panel(truth: Truth, seed: int) -> pd.DataFrame:
    """Seven years of month-ends."""
    mu, alpha, sigma, first, second = truth.values()
    dates, t = pd.date_range("2000-01-31", periods=85, freq="ME"), np.arange(85) / 12
    shared, own = np.random.default_rng(seed).normal(size=(2, 85)).cumsum(axis=1) / np.sqrt(12)
    forward = alpha * t + sigma * shared
    forward = 100 * (forward - forward.min() + 0.03)  # its level is not in the likelihood
    reserves = 50 * np.exp((mu - (first**2 + second**2) / 2) * t + first * shared + second * own)
    rates = {"usd_10y_pct": 5.0, "usd_30y_pct": (2 * forward + 5) / 3}
    return pd.DataFrame({"date": dates, "reserves": reserves, **rates})


def spread_panel(truth: Truth, seed: int) -> pd.DataFrame:
    """Two years of daily spreads, with persistent errors."""
    rng, dates = np.random.default_rng(seed), pd.bdate_range("2010-01-01", periods=500)
    equity = 100 * np.exp(0.015 * rng.normal(size=500).cumsum())
    years = (dates - dates[-1]).days.to_numpy() / 365
    service = truth["debt_service"] * np.exp(truth["debt_growth"] * years)
    model = sj.StrategicDefault(equity, service, truth["growth"], 0.3, 0.05, 0.02, 0.4, 0.7)
    kept = 0.5 ** (1 / truth["error_half_life_days"])
    errors = truth["error_step_bp"] * rng.standard_t(truth["error_tails"], 500)
    errors[0] /= np.sqrt(1 - kept**2)
    for n in range(1, 500):
        errors[n] += kept * errors[n - 1]
    spread = 1e4 * np.asarray(model.perpetual_spread()) + errors
    return pd.DataFrame({"date": dates, "equity": equity, "spread_bp": spread})


def option_panel(truth: Truth, seed: int) -> pd.DataFrame:
    """A year of weekly quotes: two option tenors and two of CDS."""
    panel = simulate_country("Brazil", seed, dates=52, truth=truth)[0]
    return panel.filter(regex="date|usd|_1m_|_1y_|cds_5y")


# Narrower priors than the defaults keep every simulated quote one that a market could show.
STUDIES: dict[str, tuple[Callable[[Truth, int], pd.DataFrame], dict[str, Any]]] = {
    "reserves": (reserves_panel, {"priors": {}}),
    "strategic-default": (
        spread_panel,
        {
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
    "cdfx": (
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
    options, rng = STUDIES[model][1], np.random.default_rng(seed)
    columns = {}
    for p in (*procedure_for(model).parameters, *procedure_for(model).noise):
        lower, upper = options.get("bounds", {}).get(p.name, p[1:3])
        if lower < upper and p.name not in options.get("fixed", {}):
            prior = prior_of(p._replace(lower=lower, upper=upper), options["priors"].get(p.name))
            columns[p.name] = np.asarray(prior.quantile(rng.uniform(size=count)))
    return pd.DataFrame(columns)


def study(
    model: str, count: int, seed: int = 0, *, weighted: bool = False, **settings: Any
) -> pd.DataFrame:
    """The posterior table, with each parameter's `truth`, its `rank` and whether it is `covered`.

    A `weighted` CDFX likelihood takes the same panels' errors as independent.
    """
    simulate, options = STUDIES[model]
    if weighted:
        priors = {name: x for name, x in options["priors"].items() if "half_life" not in name}
        options = options | {"persistent_errors": False, "priors": priors}
    with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
        truths = from_the_prior(model, count, seed)
        panels = [simulate(dict(row), n).assign(country=str(n)) for n, row in truths.iterrows()]
        posterior = sj.sample(model, pd.concat(panels), **options, **settings)
    table, draws = posterior.parameters, dict(list(posterior.draws.groupby("country")))
    table["truth"] = [truths.at[int(row.country), row.parameter] for row in table.itertuples()]
    table["rank"] = [(draws[x.country][x.parameter] < x.truth).mean() for x in table.itertuples()]
    return table.assign(covered=table["truth"].between(table["q05"], table["q95"]))


def histograms(table: pd.DataFrame) -> pd.DataFrame:
    """By parameter: the panels in each tenth of the ranks, and the chance of counts so uneven."""
    rows = {}
    for name, own in table.groupby("parameter", sort=False):
        counts = np.histogram(own["rank"], 10, (0, 1))[0]
        heights = np.minimum(np.round(4 * counts / counts.mean()).astype(int), len(_BARS) - 1)
        rows[name] = {
            "covered": f"{own['covered'].mean():.0%}",
            "ranks": "".join(_BARS[height] for height in heights),
            "counts": " ".join(f"{count:2}" for count in counts),
            "p": f"{chisquare(counts).pvalue:.3f}",
        }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=STUDIES)
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument("--weighted", action="store_true", help="cdfx: the default likelihood")
    given = parser.parse_args()
    settings = {"chains": 2, "warmup": 60, "draws": 150, "progress": True}
    table = study(given.model, given.panels, weighted=given.weighted, **settings)
    print(histograms(table).to_string())
    by_panel = table.groupby("country")["covered"].mean()
    print(f"\n{len(by_panel)} simulated panels: {by_panel.mean():.1%} +- {by_panel.sem():.1%}")


if __name__ == "__main__":
    main()
