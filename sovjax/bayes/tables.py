"""One country's draws as tables, and the warnings that a run has earned."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sovjax.bayes.chains import Draws
from sovjax.bayes.convergence import effective_size, r_hat
from sovjax.bayes.priors import Prior
from sovjax.errors import ConvergenceWarning, warn
from sovjax.estimation.procedure import ALL, Tables

_WORST_R_HAT, _FEWEST, _MOST_DIVERGENT = 1.05, 100, 0.01
_APART = 1.2


def tabulate(
    values: Mapping[str, np.ndarray], priors: Mapping[str, Prior], draws: Draws, worth: float | None
) -> Tables:
    """`values` are chains x draws. `worth` is the effective size of an approximation's draws."""
    stacked = np.stack(list(values.values()), axis=-1)
    flat = pd.DataFrame(stacked.reshape(-1, len(values)), columns=list(values))
    posterior = pd.DataFrame(
        {
            "mean": flat.mean(),
            "sd": flat.std(),
            "q05": flat.quantile(0.05),
            "q95": flat.quantile(0.95),
            "r_hat": np.nan if worth else r_hat(stacked),
            "ess": worth or effective_size(stacked),
        }
    )
    chain, draw = np.indices(stacked.shape[:2]).reshape(2, -1)
    labels = {"chain": chain, "draw": draw, "diverging": draws.diverging.any(axis=-1).ravel()}
    run = {
        "chains": len(stacked),
        "draws": len(flat),
        "worst_r_hat": posterior["r_hat"].max(),
        "least_ess": posterior["ess"].min(),
        "divergences": int(draws.diverging.any(axis=-1).sum()),
        "leapfrogs_per_draw": draws.leapfrogs.mean(),
    }
    return {
        "posterior": posterior.rename_axis("parameter").reset_index(),
        "draws": pd.DataFrame(labels | {"log_density": -draws.potential.ravel()}).join(flat),
        "priors": pd.DataFrame([_moved(n, priors[n], flat[n].to_numpy()) for n in values]),
        "sampler": pd.DataFrame([run]),
    }


def _moved(name: str, prior: Prior, draws: np.ndarray) -> dict[str, object]:
    """On the scale on which the prior is a standard normal."""
    scores = ndtri(np.clip(prior.cdf(draws), 1e-15, 1 - 1e-15))
    quantiles = np.asarray(prior.quantile(np.array([0.05, 0.5, 0.95])))
    row = dict(zip(("prior_q05", "prior_q50", "prior_q95"), quantiles, strict=True))
    return {"parameter": name, **row, "shift": scores.mean(), "narrowing": 1 - scores.std()}


def warn_of_run(country: str, tables: Tables, method: str) -> None:
    run, found = tables["sampler"].iloc[0], []
    table = tables["posterior"].set_index("parameter")
    if method != "nuts":
        found.append(
            f"these intervals are approximate ({method}), and its {run['draws']:.0f} draws are "
            f"worth {run['least_ess']:.0f} exact ones. For exact intervals, use --method nuts"
        )
    elif run["worst_r_hat"] > _WORST_R_HAT:
        found.append(_disagreement(str(table["r_hat"].idxmax()), run["worst_r_hat"], tables))
    elif run["least_ess"] < _FEWEST:
        found.append(
            f"{table['ess'].idxmin()} has only {run['least_ess']:.0f} effective draws, so its "
            "interval is rough. Draw more (--draws)"
        )
    # The shared values' row counts every country's divergences, and each has its own warning.
    if country != ALL and run["divergences"] >= _MOST_DIVERGENT * run["draws"]:
        found.append(
            f"{run['divergences']:.0f} of {run['draws']:.0f} draws diverged, so a part of the "
            "posterior may be missing. Take smaller steps (--target-accept 0.97), or narrow a "
            "prior (--prior)"
        )
    for message in found:
        warn(f"{country}: {message}.", ConvergenceWarning)


def _disagreement(name: str, worst: float, tables: Tables) -> str:
    by_chain = np.array([own for _, own in tables["draws"].groupby("chain")[name]])
    steady = max(r_hat(chain[None, :, None]).item() for chain in by_chain) < _APART
    if worst > _APART and steady:
        means = ", ".join(f"{mean:.3g}" for mean in by_chain.mean(axis=1))
        return (
            f"the chains are on different peaks, where {name} is {means} (R-hat {worst:.2f}). Do "
            "not use the intervals. Choose a peak with --prior or --bound, or fit a shorter period"
        )
    return (
        f"the chains disagree on {name} (R-hat {worst:.2f}), so do not use the intervals. Run for "
        "longer (--warmup, --draws), or narrow its prior (--prior)"
    )
