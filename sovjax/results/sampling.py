"""`sovjax.sample` and `sovjax.numpyro_model`: from a panel to a posterior, for any model."""

from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any

import jax
import numpy as np

from sovjax.bayes.chains import Plan
from sovjax.bayes.mode import pooled_start
from sovjax.bayes.models import NumpyroModel, country_model
from sovjax.bayes.priors import described
from sovjax.bayes.problem import pose
from sovjax.bayes.runs import Run
from sovjax.data.read import Source
from sovjax.errors import FitError, InputError, recording
from sovjax.estimation.options import whole_number
from sovjax.estimation.preparation import sources_of
from sovjax.results.posterior import Posterior
from sovjax.results.saved import POSTERIOR, PRICERS
from sovjax.runner.remote import connected

_METHODS = ("nuts", "laplace", "svi")
_MOST_CHAINS = 1024
_MOST_STEPS = 100_000  # of warm-up, and of draws, in each chain


def sample(
    model: str,
    panel: Source | Sequence[Source],
    *,
    method: str = "nuts",
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
    weight: float | None = None,
    chains: int = 4,
    warmup: int = 100,
    draws: int | None = None,
    target_accept: float = 0.85,
    seed: int = 0,
    scheduler: Any = None,
    progress: bool = False,
    **options: Any,
) -> Posterior:
    """Draw from the posterior of `model` for each country of `panel`, in float64.

    Args:
        method: "nuts", or the quick and approximate "laplace" or "svi".
        priors: By parameter: a numpyro distribution, or two numbers that hold 90% of the prior.
        pooled: For the CDFX models, let the countries share what they say of jump_mean and rho.
        weight: The power to which the likelihood is raised. By default 1, except for a CDFX model
            without `persistent_errors`, where it is estimated from how far the errors persist.
        chains: How many, up to 1,024.
        warmup: The steps that each spends tuning, from 20 to 100,000.
        draws: From each chain, from 20 to 100,000. By default 200, and up to 1,500 until 400 are
            effective.
        target_accept: A higher one takes smaller steps, and diverges less.
        seed: The same seed gives the same draws.
        scheduler: A Dask scheduler's address, or a Dask client, whose workers do the jobs.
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
        whole_number("chains", chains, 1, _MOST_CHAINS),
        whole_number("warmup", warmup, 20, _MOST_STEPS),
        None if draws is None else whole_number("draws", draws, 20, _MOST_STEPS),
        float(target_accept),
    )
    run = Run(method, plan, whole_number("seed", seed, 0), progress)
    with connected(scheduler), recording() as warnings, jax.enable_x64(True):
        problem = pose(model, panel, priors or {}, bool(pooled), weight, progress, options)
        own = {"method": method, "pooled": bool(pooled), "seed": run.seed, **plan._asdict()}
        own["weight"] = problem.weight
        own["priors"] = {name: described(prior) for name, prior in problem.priors.items()}
        # A prior's leaves hold what its description may leave out, such as a mixture's weights.
        with problem.prepared.accounted(own, jax.tree.leaves(problem.priors)):
            outcomes = run.outcomes(problem, bool(pooled))
        tables, failures = problem.prepared.gather(outcomes, "sampled")
    fields = problem.prepared.fields("numpyro")
    return Posterior(
        **fields | {"settings": fields["settings"] | own},
        tables={name: tables[name] for name in (*POSTERIOR.tables, PRICERS)}
        | problem.prepared.screening_tables(),
        warnings=tuple(warnings),
        failures=failures,
        _sources=sources_of(problem.prepared.panel, problem.prepared.request),
    )


def numpyro_model(
    model: str,
    panel: Source | Sequence[Source],
    *,
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
    weight: float = 1.0,
    **options: Any,
) -> NumpyroModel:
    """The numpyro model that `sample` draws from, for one country or else `pooled`.

    Call it inside your own. It needs float64. Its factor "quotes" is `weight` times the log
    likelihood. Its `start` has a value for each site, near the mode.
    """
    if not jax.dtypes.canonicalize_dtype(float) == np.float64:
        raise InputError("The model needs float64. Call numpyro.enable_x64() first.")
    problem = pose(model, panel, priors or {}, bool(pooled), weight, False, options)
    if not pooled and len(problem.targets) > 1:
        raise InputError(f"Choose one of {', '.join(problem.targets)} with countries=.")
    members = {
        country: country_model(target, problem.priors, problem.weight)
        for country, target in _or_raise(problem.targets).items()
    }
    joint = problem.pooled(members) if pooled else None

    @cache
    @jax.enable_x64(True)
    def start() -> dict[str, Any]:
        modes = {country: mode for country, (_, mode) in _or_raise(problem.modes()).items()}
        return modes.popitem()[1].values if joint is None else pooled_start(joint, modes)

    return NumpyroModel(jax.device_put(joint or members.popitem()[1]), start)


def _or_raise(outcomes: Mapping[str, Any]) -> dict[str, Any]:
    for country, each in outcomes.items():
        if isinstance(each, str):
            raise FitError(f"{country}: {each}")
    return dict(outcomes)
