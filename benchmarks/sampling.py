"""Effective draws a second on one CDFX posterior, against numpyro's NUTS at its defaults."""

import time

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, init_to_median

import sovjax as sj
from benchmarks.calibration import option_panel
from benchmarks.timing import machine, set_up
from sovjax.estimation.bayes.convergence import effective_size
from sovjax.estimation.cdfx.simulate import TRUTH

WARMUP = DRAWS = 300  # numpyro has no default for these


def main() -> None:
    set_up(__doc__)
    panel = option_panel(TRUTH["Brazil"], seed=0)
    start = time.perf_counter()
    ours = sj.sample("cdfx", panel)
    run = ours.diagnostics.iloc[0]
    rows = {"sovjax": (time.perf_counter() - start, run["least_ess"], run["leapfrogs_per_draw"])}

    model = sj.numpyro_model("cdfx", panel)
    start = time.perf_counter()
    # Its own uniform start is far out in the priors' tails, and would only slow it.
    kernel = NUTS(model, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
    mcmc.run(jax.random.key(0), extra_fields=("num_steps",))
    draws = np.stack([mcmc.get_samples()[name] for name in ours.parameters["parameter"]], axis=-1)
    steps = np.mean(mcmc.get_extra_fields()["num_steps"])
    rows["numpyro"] = time.perf_counter() - start, effective_size(draws[None]).min(), steps

    print(f"{machine()}\n52 simulated dates x 8 series. Compiling and warm-up are included.")
    print(f"{'':10}{'seconds':>9}{'least ESS':>11}{'leapfrogs':>11}{'ESS a second':>14}")
    for name, (seconds, size, steps) in rows.items():
        print(f"{name:10}{seconds:9.0f}{size:11.0f}{steps:11.0f}{size / seconds:14.3f}")
    rates = [size / seconds for seconds, size, _ in rows.values()]
    gap = np.abs(draws.mean(axis=0) - ours.parameters["mean"]) / ours.parameters["sd"]
    print(f"Ratio {rates[0] / rates[1]:.1f}x. The means agree within {gap.max():.2f} deviations.")


if __name__ == "__main__":
    main()
