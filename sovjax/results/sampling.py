"""`sovjax.sample` and `sovjax.numpyro_model`: from a panel to a posterior, for any model."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import jax
import numpy as np

from sovjax.bayes.models import Model
from sovjax.bayes.nuts import Plan
from sovjax.bayes.priors import described
from sovjax.bayes.problem import pose
from sovjax.bayes.runs import Run
from sovjax.data.read import Source
from sovjax.errors import FitError, InputError, recording
from sovjax.estimation.options import whole_number
from sovjax.results.posterior import Posterior
from sovjax.results.saved import POSTERIOR

_METHODS = ("nuts", "laplace", "svi")


def sample(
    model: str,
    panel: Source | Sequence[Source],
    *,
    method: str = "nuts",
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
    chains: int = 4,
    warmup: int = 100,
    draws: int | None = None,
    target_accept: float = 0.85,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> Posterior:
    """Draw from the posterior of `model` for each country of `panel`, in float64.

    Args:
        method: "nuts", or the quick and approximate "laplace" or "svi".
        priors: By parameter: a numpyro distribution, or two numbers that hold 90% of the prior.
        pooled: For the CDFX models, let the countries share what they say of jump_mean and rho.
        chains, warmup: How many chains, and the steps that each spends tuning.
        draws: From each chain. By default 200, and up to 1,500 until 220 are effective.
        target_accept: A higher one takes smaller steps, and diverges less.
        seed: The same seed gives the same draws.
        options: Those of `sovjax.fit`, such as `countries`, `fixed` and `bounds`.

    Raises:
        InputError: The panel or an argument cannot be used.
        FitError: No country could be sampled. If only some fail, see `Posterior.failures`.
    """
    if method not in _METHODS:
        raise InputError(f"method is {method!r}. Choose from: {', '.join(_METHODS)}.")
    if not (isinstance(target_accept, Real) and 0.5 <= target_accept < 1):
        raise InputError(f"target_accept is {target_accept!r}. Give one from 0.5 to below 1.")
    plan = Plan(
        whole_number("chains", chains, 1),
        whole_number("warmup", warmup, 20),
        None if draws is None else whole_number("draws", draws, 20),
        float(target_accept),
    )
    run = Run(method, plan, whole_number("seed", seed, 0), progress)
    with recording() as warnings, jax.enable_x64(True):
        problem = pose(model, panel, priors or {}, bool(pooled), progress, options)
        own = {"method": method, "pooled": bool(pooled), "seed": run.seed, **plan._asdict()}
        own["priors"] = {name: described(prior) for name, prior in problem.priors.items()}
        # A prior's leaves hold what its description may leave out, such as a mixture's weights.
        with problem.prepared.accounted(own, jax.tree.leaves(problem.priors)):
            outcomes = run.pooled(problem) if pooled else run.separately(problem)
        tables, failures = problem.prepared.gather(outcomes, "sampled")
    fields = problem.prepared.fields("numpyro")
    return Posterior(
        **fields | {"settings": fields["settings"] | own},
        tables={name: tables[name] for name in POSTERIOR.tables},
        warnings=tuple(warnings),
        failures=failures,
    )


def numpyro_model(
    model: str,
    panel: Source | Sequence[Source],
    *,
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
    **options: Any,
) -> Model:
    """The numpyro model that `sample` draws from, for one country or else `pooled`.

    Call it inside your own. It needs float64. Its `start` has a value for each site, near the mode.
    """
    if not jax.dtypes.canonicalize_dtype(float) == np.float64:
        raise InputError("The model needs float64. Call numpyro.enable_x64() first.")
    problem = pose(model, panel, priors or {}, bool(pooled), False, options)
    if not pooled and len(problem.targets) > 1:
        raise InputError(f"Choose one of {', '.join(problem.targets)} with countries=.")
    found = {country: problem.mode(country) for country in problem.targets}
    for country, each in found.items():
        if isinstance(each, str):
            raise FitError(f"{country}: {each}")
    ready = {country: each for country, each in found.items() if not isinstance(each, str)}
    return problem.joint_mode(ready).model if pooled else next(iter(ready.values()))[1].model
