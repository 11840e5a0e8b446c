"""Draws as tables, and the warnings that a run has earned."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sovjax.bayes.chains import Draws
from sovjax.bayes.convergence import effective_size, r_hat
from sovjax.bayes.models import Sites, values_at
from sovjax.bayes.priors import TruncatedPrior
from sovjax.data.panel import Panel
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.batch import Tables
from sovjax.fitting.likelihood import YEARS
from sovjax.fitting.marked_history import marked_table
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import ALL, DEFAULTS, MARKED
from sovjax.notices import warn

_WORST_R_HAT = 1.05
_SEPARATED_R_HAT = 1.2
_FEWEST_EFFECTIVE_DRAWS = 100
_MOST_DIVERGENT = 0.01  # as a share of the draws


def tabulate_draws(sites: Sites, draws: Draws) -> Tables:
    """Return the tables `posterior`, `draws`, `priors` and `sampler` of one posterior."""
    by_chain = np.stack(list(values_at(draws.point, sites).values()), axis=-1)
    values = pd.DataFrame(by_chain.reshape(-1, len(sites)), columns=list(sites))
    posterior = pd.DataFrame(
        {
            "mean": values.mean(),
            "sd": values.std(),
            "q05": values.quantile(0.05),
            "q95": values.quantile(0.95),
            "r_hat": np.nan if draws.effective_size else r_hat(by_chain),
            "ess": draws.effective_size or effective_size(by_chain),
        }
    )
    chain, draw = np.indices(by_chain.shape[:2]).reshape(2, -1)
    diverging = draws.diverging.any(axis=-1).ravel()
    labels = {"chain": chain, "draw": draw, "diverging": diverging}
    run = {
        "chains": len(by_chain),
        "draws": len(values),
        "worst_r_hat": posterior["r_hat"].max(),
        "least_ess": posterior["ess"].min(),
        "divergences": int(diverging.sum()),
        "leapfrogs_per_draw": draws.leapfrogs.mean(),
    }
    priors = [_prior_row(name, prior, values[name].to_numpy()) for name, prior in sites.items()]
    return {
        "posterior": posterior.rename_axis("parameter").reset_index(),
        "draws": pd.DataFrame(labels | {"log_density": -draws.potential.ravel()}).join(values),
        "priors": pd.DataFrame(priors),
        "sampler": pd.DataFrame([run]),
    }


def with_marked_bands(spec: ModelSpec, tables: Tables, panel: Panel, options: Any) -> Tables:
    """Add to one country's bands the curve that is marked to its last date's quotes, if any."""
    pricers = tables["pricers"]
    if not options.marks_to_quotes or pricers.empty:
        return tables
    # The marks leave the curve almost no dependence on the draw, so a central one serves.
    values = pricers.drop(columns="date").median().to_frame().T
    values = values.assign(date=pricers["date"].iloc[0], country=list(panel.countries))
    unmarked = dict.fromkeys(DEFAULTS, 0.0)
    fair = values[["date", "country", "extrapolated_after"]].assign(**unmarked)
    marked = marked_table(spec, fair, values, panel, None, options).iloc[0]
    if not marked["default_5y"]:
        return tables
    central = marked[DEFAULTS].to_numpy(float)
    low, high = (
        np.array([marked.get(f"{name}_{end}", marked[name]) for name in DEFAULTS])
        for end in ("q05", "q95")
    )
    is_extrapolated = (marked["extrapolated_before"] > YEARS) | (
        marked["extrapolated_after"] < YEARS
    )
    labels = {"date": marked["date"], "quantity": MARKED, "years": YEARS}
    figures = {"mean": central, "q05": low, "q50": central, "q95": high}
    band = pd.DataFrame(labels | figures | {"extrapolated": is_extrapolated})
    return tables | {"bands": pd.concat([tables["bands"], band], ignore_index=True)}


def warn_of_run(country: str, tables: Tables, method: str) -> None:
    run = tables["sampler"].iloc[0]
    posterior = tables["posterior"].set_index("parameter")
    messages = {}
    if method != "nuts":
        messages["approximate_posterior"] = (
            f"these intervals are approximate ({method}), and its {run['draws']:.0f} draws are "
            f"worth {run['least_ess']:.0f} exact ones. For exact intervals, use --method nuts."
        )
    elif run["worst_r_hat"] > _WORST_R_HAT:
        worst = str(posterior["r_hat"].idxmax())
        messages["chains_disagree"] = _disagreement(worst, run["worst_r_hat"], tables["draws"])
    elif run["least_ess"] < _FEWEST_EFFECTIVE_DRAWS:
        messages["few_effective_draws"] = (
            f"{posterior['ess'].idxmin()} has only {run['least_ess']:.0f} effective draws, so its "
            "interval is rough. Draw more (--draws)."
        )
    # The shared values' row counts every country's divergences, and each has its own warning.
    if country != ALL and run["divergences"] >= _MOST_DIVERGENT * run["draws"]:
        messages["divergences"] = (
            f"{run['divergences']:.0f} of {run['draws']:.0f} draws diverged, so a part of the "
            "posterior may be missing. Take smaller steps (--target-accept 0.97), or narrow a "
            "prior (--prior)."
        )
    for code, message in messages.items():
        warn(code, message, ConvergenceWarning, country=country)


def _prior_row(name: str, prior: TruncatedPrior, draws: np.ndarray) -> dict[str, object]:
    """Compare the draws with their prior, on the scale on which that is a standard normal."""
    scores = ndtri(np.clip(prior.cdf(draws), 1e-15, 1 - 1e-15))
    quantiles = np.asarray(prior.quantile(np.array([0.05, 0.5, 0.95])))
    row = dict(zip(("prior_q05", "prior_q50", "prior_q95"), quantiles, strict=True))
    return {"parameter": name, **row, "shift": scores.mean(), "narrowing": 1 - scores.std()}


def _disagreement(name: str, worst_r_hat: float, draws: pd.DataFrame) -> str:
    by_chain = np.array([values for _, values in draws.groupby("chain")[name]])
    worst_within = max(r_hat(chain[None, :, None]).item() for chain in by_chain)
    if worst_within < _SEPARATED_R_HAT < worst_r_hat:
        means = ", ".join(f"{mean:.3g}" for mean in by_chain.mean(axis=1))
        return (
            f"the chains are on different peaks, where {name} is {means} (R-hat "
            f"{worst_r_hat:.2f}). Do not use the intervals. Choose a peak with --prior or --bound, "
            "or fit a shorter period."
        )
    return (
        f"the chains disagree on {name} (R-hat {worst_r_hat:.2f}), so do not use the intervals. "
        "Run for longer (--warmup, --draws), or narrow its prior (--prior)."
    )
