"""The rows: prices, likelihoods, gradients, calibrations, a whole fit and a short posterior."""

import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import jax
import numpy as np

import sovjax as sj
from benchmarks.gpu.profile import profile
from benchmarks.gpu.records import Update, Work
from benchmarks.gpu.sample import PARAMETERS, Sample
from benchmarks.h100 import device_bytes
from benchmarks.pricers import PRICERS
from benchmarks.results import core_count, memory_bytes
from sovjax.papers.speed import gradients, option_batch, option_prices

TARGET_SECONDS = 30
TARGET_SIZE = 1000, 6, 240  # countries, starts and months
_REPEATS = 9
_SECONDS_FOR_REPEATS = 2
_WARMUP = 50
_DRAWS = 50  # from each of four chains

Steps = Iterator[Update]


def works(sample: Sample, sizes: Sequence[int], platform: str, out: Path) -> list[Work]:
    """Return the rows. The quick ones come first, and any profile is saved in `out`."""

    def work(name: str, steps: Any, tolerance: float, unit: str, countries: int = 1) -> Work:
        return Work(name, countries, partial(steps, sample, countries), tolerance, unit)

    def calibration(countries: int) -> Work:
        has_target = (countries, sample.starts, sample.months) == TARGET_SIZE and platform == "gpu"
        row = work("Calibrations", _calibrations, 0.01, "in the objective", countries)
        return row._replace(limit=TARGET_SECONDS if has_target else None)

    def gradient(countries: int) -> Work:
        file = out / f"gradient-{countries}.json.gz" if countries in (sizes[0], sizes[-1]) else None
        return work("Gradients", partial(_gradients, platform, file), 1e-6, "relative", countries)

    return [
        *(work("Option prices", _option_prices, 1e-10, "of the forward", n) for n in sizes),
        *(work("Log likelihoods", _log_likelihoods, 1e-8, "relative", n) for n in sizes),
        *map(gradient, sizes),
        work("Every kind of price", _every_price, 1e-8, "relative"),
        *map(calibration, sizes),
        work("A whole fit", _whole_fit, 1e-3, "in default probability"),
        work("A short posterior", _posterior, 5, "standard errors"),
    ]


def describe_device(platform: str) -> Steps:
    """Report the devices' names as a note, or that there is no such device."""
    _use(platform)
    if jax.default_backend() != platform:
        yield {"skipped": f"JAX sees only a {jax.default_backend().upper()}"}
    else:
        yield {"note": ", ".join(device.device_kind for device in jax.local_devices())}


def _option_prices(sample: Sample, countries: int, platform: str) -> Steps:
    _use(platform)
    variances = np.random.default_rng(0).uniform(0.01, 0.09, (countries, sample.months))
    yield from _program(option_prices, option_batch(variances), lambda prices: {"values": prices})


def _every_price(sample: Sample, countries: int, platform: str) -> Steps:
    _use(platform)

    def prices(scale: jax.Array) -> list[jax.Array]:
        return [pricer.price(scale).ravel() for pricer in PRICERS.values()]

    yield from _program(prices, [1.0], lambda parts: _relative(np.concatenate(parts)[None]))


def _log_likelihoods(sample: Sample, countries: int, platform: str) -> Steps:
    _use(platform)
    arguments = sample.problem(countries), PARAMETERS
    yield from _program(sj.Problem.log_likelihood, arguments, _relative)


def _gradients(
    profiled: str, file: Path | None, sample: Sample, countries: int, platform: str
) -> Steps:
    _use(platform)
    parameters = {name: np.full(countries, value) for name, value in PARAMETERS.items()}

    def compared(gradient: dict[str, np.ndarray]) -> Update:
        # By each parameter's logarithm, so that one scale suits them all.
        values = np.column_stack([gradient[name] * PARAMETERS[name] for name in gradient])
        return {"values": values, "scales": np.abs(values).max(axis=1, keepdims=True)}

    arguments = parameters, sample.problem(countries)
    yield from _program(gradients, arguments, compared, file if platform == profiled else None)


def _calibrations(sample: Sample, countries: int, platform: str) -> Steps:
    if platform == "cpu":  # `calibrate` uses one core for each device
        jax.config.update("jax_num_cpu_devices", core_count())
    _use(platform)

    def calibrate(problem: sj.Problem) -> tuple[jax.Array, jax.Array]:
        result = sj.calibrate(problem)
        objective = problem.log_prior(result.parameters) + problem.weight * result.log_likelihood
        return objective, result.status

    def compared(result: tuple[np.ndarray, np.ndarray]) -> Update:
        objective, status = result
        failures = np.sum(status != sj.Status.OK)
        return {"values": objective, "note": f"{failures:,} did not converge" if failures else ""}

    yield from _program(calibrate, [sample.problem(countries)], compared)


def _whole_fit(sample: Sample, countries: int, platform: str) -> Steps:
    _use(platform)

    def compared(fit: sj.Fit) -> Update:
        return {"values": fit.default_probabilities.filter(like="default_").to_numpy(float)[None]}

    yield from _command(partial(sj.fit, "cdfx", sample.panel(), starts=sample.starts), compared)


def _posterior(sample: Sample, countries: int, platform: str) -> Steps:
    _use(platform)

    def compared(posterior: sj.Posterior) -> Update:
        # Rounding soon parts the two devices' chains, so the means are those of two samples.
        mean, sd, size = posterior.parameters[["mean", "sd", "ess"]].to_numpy(float).T
        return {"values": mean[None], "scales": sd * np.sqrt(2 / size)}

    job = partial(sj.sample, "cdfx", sample.panel(), warmup=_WARMUP, draws=_DRAWS)
    yield from _command(job, compared)


def _use(platform: str) -> None:
    """Set up this process's JAX. On a GPU it stays as a user would have it, but for its memory."""
    # Several processes hold the GPU at once, though only one of them runs.
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    if platform == "cpu":
        jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", sj.SovjaxWarning)  # such as that the chains are short


def _program(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    compared: Callable[[Any], Update],
    trace: Path | None = None,
) -> Steps:
    """Compile a function, time it, and profile it if there is a file for its `trace`."""
    arguments = jax.device_put(arguments)
    program, compile_seconds = _timed(lambda: jax.jit(function).lower(*arguments).compile())
    needed, free = _memory(program)
    reason = f"it needs {needed / 1e9:.0f} GB, and may use {free / 1e9:.0f} GB"
    yield {"compile_seconds": compile_seconds, "skipped": reason if needed > free else ""}

    run = partial(program, *arguments)
    result, first = _timed(run)
    repeats = min(_REPEATS, int(_SECONDS_FOR_REPEATS / first))
    seconds = median([_timed(run)[1] for _ in range(repeats)] or [first])
    yield {"seconds": seconds} | compared(jax.device_get(result))
    if trace:
        yield {"profile": profile(run, trace)}


def _command(job: Callable[[], Any], compared: Callable[[Any], Update]) -> Steps:
    """Call twice a function that compiles as it goes. The first result is the one compared."""
    result, first = _timed(job)
    yield compared(result) | {"note": f"the first call, with compiling, took {first:.0f} s"}
    seconds = _timed(job)[1]
    yield {"seconds": seconds, "compile_seconds": max(first - seconds, 0), "note": ""}


def _memory(program: jax.stages.Compiled) -> tuple[float, float]:
    """Return the bytes that a program needs, and those that it may use."""
    if jax.default_backend() == "cpu":
        return device_bytes(program) * jax.local_device_count(), memory_bytes() / 2
    statistics = jax.local_devices()[0].memory_stats() or {}  # some allocators keep none
    return device_bytes(program), statistics.get("bytes_limit", np.inf)


def _relative(values: np.ndarray) -> Update:
    return {"values": values, "scales": np.maximum(np.abs(values), 1)}


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return jax.block_until_ready(job()), time.perf_counter() - began
