"""`sovjax.sample` and `sovjax.numpyro_model`: from a panel to a posterior, for any model."""

from collections.abc import Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any, TypeVar

import jax
import numpy as np

from sovjax.bayes.chains import ChainSettings
from sovjax.bayes.models import NumpyroModel, pooled_model
from sovjax.bayes.modes import pooled_start
from sovjax.bayes.posteriors import build_posteriors, joint_posterior, modes_of, prepare_sampling
from sovjax.bayes.priors import described
from sovjax.bayes.sampler import Sampler, sample_countries
from sovjax.data.panel import PanelSource
from sovjax.errors import FitError, InputError
from sovjax.fitting.batch import Tables
from sovjax.fitting.estimation import Failures, read_to_fit, report_failures
from sovjax.fitting.joint import JointSpec
from sovjax.fitting.options import whole_number
from sovjax.fitting.preparation import resumable_run, settings_of
from sovjax.fitting.refinement import run_with_refinement
from sovjax.fitting.result import result_fields
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import ALL
from sovjax.notices import recording
from sovjax.recipes import spec_for
from sovjax.results.posterior import Posterior
from sovjax.results.saved import POSTERIOR, PRICERS
from sovjax.runner.progress import showing_progress
from sovjax.runner.remote import connected

Value = TypeVar("Value")

_METHODS = ("nuts", "laplace", "svi")
_MOST_CHAINS = 1024
_MOST_STEPS = 100_000  # of warm-up, and of draws, in each chain


def sample(
    model: str | ModelSpec,
    panel: PanelSource,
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
        model: A model's name or your own `ModelSpec`, as in `sovjax.fit`.
        panel: The quotes, as in `sovjax.fit`.
        method: "nuts", or the quick and approximate "laplace" or "svi".
        priors: By parameter, a numpyro distribution, or two numbers that hold 90% of the prior.
        pooled: Whether the countries share the spec's `pooled` parameters, such as the
            currency's jump on default.
        weight: The power to which the likelihood is raised. For a built-in model that takes its
            pricing errors as independent, the default is estimated from how long they persist.
            Otherwise it is 1.
        chains: The number of chains, up to 1,024.
        warmup: The steps that each chain spends tuning, from 20 to 100,000.
        draws: The draws from each chain, from 20 to 100,000. By default it makes 200, and goes on
            up to 1,500 until 400 are effective.
        target_accept: The share of steps to accept. A higher one is slower, and diverges less.
        seed: The same seed gives the same draws.
        scheduler: A Dask scheduler's address, or a Dask client, whose workers do the jobs.
        progress: Whether to show progress on standard error.
        options: Those of `sovjax.fit`, such as `countries`, `fixed` and `bounds`.

    Raises:
        InputError: The panel or an argument cannot be used.
        FitError: No country could be sampled. If only some fail, see `Posterior.failures`.
    """
    if method not in _METHODS:
        raise InputError(f"method is {method!r}. Choose from: {', '.join(_METHODS)}.")
    if not (isinstance(target_accept, Real) and 0.5 <= target_accept < 1):
        raise InputError(f"target_accept is {target_accept!r}. Give one from 0.5 to below 1.")
    chain_settings = ChainSettings(
        whole_number("chains", chains, 1, _MOST_CHAINS),
        whole_number("warmup", warmup, 20, _MOST_STEPS),
        None if draws is None else whole_number("draws", draws, 20, _MOST_STEPS),
        float(target_accept),
    )
    sampler = Sampler(method, chain_settings, whole_number("seed", seed, 0))
    spec = spec_for(model)
    with (
        connected(scheduler),
        showing_progress(progress),
        recording() as notices,
        jax.enable_x64(True),
    ):
        given = options | {"priors": priors}
        screened, resolved = prepare_sampling(spec, panel, given, pooled, weight)
        settings = settings_of(resolved, screened) | {
            "method": method,
            "pooled": bool(pooled),
            "seed": sampler.seed,
            **chain_settings._asdict(),
            "weight": weight and float(weight),
            "priors": {name: described(prior) for name, prior in resolved.priors.items()},
        }

        def run(countries: Sequence[str], options: Any) -> tuple[Tables, Failures]:
            chosen = screened.only(countries)
            return sample_countries(spec, chosen, options, sampler, pooled, weight)

        # A prior's leaves hold what its description may leave out, such as a mixture's weights.
        with resumable_run(spec, screened, settings, jax.tree.leaves(resolved.priors)):
            tables, failures = run_with_refinement(
                spec, run, list(screened.countries), resolved, jointly=pooled
            )
        report_failures(screened, failures, "sampled")
    tables = {name: tables[name] for name in (*POSTERIOR.tables, PRICERS)}
    fields = result_fields(spec, screened, settings, tables, notices, failures, "numpyro")
    return Posterior(**fields)


def numpyro_model(
    model: str | ModelSpec,
    panel: PanelSource,
    *,
    priors: Mapping[str, Any] | None = None,
    pooled: bool = False,
    weight: float | None = None,
    **options: Any,
) -> NumpyroModel:
    """Return the numpyro model that `sample` draws from, to call inside your own.

    The arguments are those of `sample`. The panel must have one country, unless they are `pooled`
    or the model is "global-factor". The model's factor "quotes" is the weight times the log
    likelihood, and its `start` has a value near the mode for each site. JAX must be in float64.
    """
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError("The model needs float64. Call numpyro.enable_x64() first.")
    spec = spec_for(model)
    screened, resolved = prepare_sampling(spec, panel, options | {"priors": priors}, pooled, weight)
    if isinstance(spec, JointSpec):
        inputs = _all_or_error(*read_to_fit(spec, list(screened.countries), screened, resolved))
        posteriors = {ALL: joint_posterior(spec, inputs, resolved, weight)}
    elif not pooled and len(screened.countries) > 1:
        raise InputError(f"Choose one of {', '.join(screened.countries)} with countries=.")
    else:
        posteriors = _all_or_error(*build_posteriors(spec, screened, resolved, pooled, weight))
    members = {country: posterior.model for country, posterior in posteriors.items()}
    joint = pooled_model(members, spec.pooled, resolved.priors) if pooled else None

    @cache
    @jax.enable_x64(True)
    def start() -> dict[str, Any]:
        modes = _all_or_error(*modes_of(posteriors))
        return modes.popitem()[1].values if joint is None else pooled_start(joint, modes)

    return NumpyroModel(jax.device_put(joint or members.popitem()[1]), start)


def _all_or_error(by_country: Value, failures: Failures) -> Value:
    if failures:
        raise FitError("\n".join(f"{country}: {why}" for country, why in failures.items()))
    return by_country
