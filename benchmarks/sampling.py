"""Effective draws a second on one CDFX posterior, against numpyro's NUTS at its defaults."""

import time
from collections.abc import Iterator

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_median

import sovjax as sj
from benchmarks.calibration import option_panel
from benchmarks.results import Row, print_rows
from benchmarks.timing import on_one_core
from sovjax.bayes.convergence import effective_size
from sovjax.papers.simulate import TRUTH

WARMUP = DRAWS = 300  # numpyro has no default for these


def measure() -> Iterator[Row]:
    panel = option_panel(TRUTH["Brazil"], seed=0)
    start = time.perf_counter()
    ours = sj.sample("cdfx", panel)
    run = ours.diagnostics.iloc[0]
    rows = {"sovjax": (time.perf_counter() - start, run["least_ess"], run["leapfrogs_per_draw"])}

    model = sj.numpyro_model("cdfx", panel, weight=run["likelihood_weight"])
    start = time.perf_counter()
    # Its own uniform start is far out in the priors' tails, and would only slow it.
    kernel = NUTS(model, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
    mcmc.run(jax.random.key(0), extra_fields=("num_steps",))
    draws = np.stack([mcmc.get_samples()[name] for name in ours.parameters["parameter"]], axis=-1)
    steps = np.mean(mcmc.get_extra_fields()["num_steps"])
    rows["numpyro"] = time.perf_counter() - start, effective_size(draws[None]).min(), steps

    gap = np.abs(draws.mean(axis=0) - ours.parameters["mean"]) / ours.parameters["sd"]
    costs = [seconds / size for seconds, size, _ in rows.values()]
    notes = [
        f"ESS {size:.0f} in {s:.0f} s, {steps:.0f} gradients a draw"
        for s, size, steps in rows.values()
    ]
    yield Row(
        *("An effective draw, warm-up included", costs[0], "s", "numpyro's NUTS", costs[1]),
        at_least=20,
        our_accuracy=notes[0],
        their_accuracy=f"{notes[1]}; means {gap.max():.2f} deviations apart",
    )


if __name__ == "__main__":
    on_one_core()
    print_rows(measure())
