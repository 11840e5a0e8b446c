"""Batched option prices against QuantLib at 1e-8 in implied vol, and against their own arithmetic.

With beta = 0 and a constant z, CDFX is Bates's model, and with z = 0 it is Heston's. sovjax runs
its general code on both.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql
from scipy.special import ndtri

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, median_seconds, on_one_core
from sovjax.models import affine

DAYS = np.array([30, 61, 91, 182, 365])
YEARS = DAYS[:, None] / 365
WIDE, NEAR = np.array([0.9, 0.75, 0.5, 0.25, 0.1]), np.linspace(0.75, 0.25, 5)  # call deltas
STATES, PEER_STATES = 2400, 40
ACCURACY = 1e-8
# Carr & Wu's Brazil.
KAPPA, THETA, SIGMA, RHO = 3.5594, 0.0972, 0.5892, -0.4332
INTENSITY, JUMP_MEAN, JUMP_VARIANCE = 0.167, 0.1605, 0.1997
# For each option and node: 5 in the exponent, 3 to reduce the angle, 8 in its cosine, 2 to add up.
MULTIPLY_ADDS = 18

Engine = Callable[[Any], Any]  # from a QuantLib model


def bates_engines() -> Iterator[dict[str, Engine]]:
    yield {f"Bates, order {n}": lambda m, n=n: ql.BatesEngine(m, n) for n in range(32, 193)}
    yield {
        f"Bates, adaptive to 1e-{n}": lambda m, n=n: ql.BatesEngine(m, 10.0**-n, 100_000)
        for n in range(4, 13)
    }


def heston_engines() -> Iterator[dict[str, Engine]]:
    """Each family of engines, from its cheapest setting up."""
    analytic = ql.AnalyticHestonEngine
    rule = getattr(ql, "FourierIntegration", None) or ql.AnalyticHestonEngine_Integration
    for form in ("Gatheral", "AndersenPiterbarg", "OptimalCV", "AngledContour"):
        for kind in ("gaussLaguerre", "gaussLegendre"):
            yield {
                f"Heston, {form}, {kind} {n}": lambda m, n=n, form=form, kind=kind: analytic(
                    m, getattr(analytic, form), getattr(rule, kind)(n), 1e-9
                )
                for n in range(16, 193, 8)
            }
    for width in (8, 10, 12, 16):
        yield {
            f"Heston, COS {width}, {n} terms": lambda m, n=n, w=width: ql.COSHestonEngine(m, w, n)
            for n in range(48, 513, 16)
        }
    yield {"Heston, exponential fitting": ql.ExponentialFittingHestonEngine}


def quantlib_pricer(
    v: np.ndarray, k: np.ndarray, intensity: float, engine: Engine
) -> Callable[[], np.ndarray]:
    """Dollar calls, as puts on the local currency. Objects are built outside the timing."""
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    jumps = intensity, -JUMP_MEAN, JUMP_VARIANCE**0.5
    options = []
    for variance, strikes in zip(v, np.exp(-k), strict=True):
        heston = flat, flat, spot, variance, KAPPA, THETA / KAPPA, SIGMA, RHO
        if intensity:
            shared = engine(ql.BatesModel(ql.BatesProcess(*heston, *jumps)))
        else:
            shared = engine(ql.HestonModel(ql.HestonProcess(*heston)))
        for (tenor, _), strike in np.ndenumerate(strikes):
            expiry = ql.EuropeanExercise(today + int(DAYS[tenor]))
            options.append(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), expiry))
            options[-1].setPricingEngine(shared)

    def price() -> np.ndarray:
        for option in options:
            option.recalculate()
        return np.exp(k) * np.reshape([option.NPV() for option in options], k.shape)

    return price


def model_and_strikes(intensity: float, deltas: np.ndarray) -> tuple[sj.CDFX, np.ndarray]:
    v = np.random.default_rng(0).uniform(0.01, 0.09, (STATES, 1, 1))
    model = sj.CDFX(v, intensity, KAPPA, THETA, SIGMA, 0, 0, 0, 0, RHO, JUMP_MEAN, JUMP_VARIANCE)
    deviation = np.asarray(model.implied_vol(0.0, YEARS)) * np.sqrt(YEARS)
    return model, deviation * (deviation / 2 - ndtri(deltas))


def against_quantlib(
    intensity: float,
    deltas: np.ndarray,
    families: Iterable[dict[str, Engine]],
    exact: Engine,
) -> Row:
    """Each family gets its cheapest setting that is accurate enough. The fastest is the peer."""
    model, k = model_and_strikes(intensity, deltas)
    price_all = jax.jit(lambda model, strikes: model.option_price(strikes, YEARS))
    few_k, strikes = k[:PEER_STATES], jax.device_put(k)
    peer = partial(quantlib_pricer, np.asarray(model.v)[:PEER_STATES, 0, 0], few_k, intensity)

    def ours() -> np.ndarray:
        return np.asarray(price_all(model, strikes))

    def vols(price: Callable[[], np.ndarray]) -> np.ndarray:
        return np.asarray(sj.black_implied_vol(few_k, YEARS, price()[:PEER_STATES]).value)

    jax.clear_caches()
    compiling, truth = compile_seconds(ours), vols(peer(exact))

    def error(price: Callable[[], np.ndarray]) -> float:
        return np.abs(vols(price) - truth).max()

    peers = {}
    for family in families:
        for name, engine in family.items():
            if error(price := peer(engine)) < ACCURACY:
                peers[name] = price
                break
    trial = median_seconds(peers, rounds=3)
    best = min(trial, key=trial.__getitem__)
    seconds = median_seconds({"ours": ours, "peer": peers[best]}, rounds=9)
    return Row(
        *(
            f"An option, of {k.size:,} to {100 * deltas[-1]:.0f} delta",
            1e6 * seconds["ours"] / k.size,
            "us",
        ),
        *(f"QuantLib {best}", 1e6 * seconds["peer"] / few_k.size),
        our_accuracy=f"{error(ours):.0e} in vol",
        their_accuracy=f"{error(peers[best]):.0e}",
        compile_seconds=compiling,
    )


def nodes_used(model: sj.CDFX, k: np.ndarray) -> int:
    counts, real = [], affine._weighted_sum

    def counted(*arguments: Any) -> jax.Array:
        jax.debug.callback(lambda w: counts.append(np.count_nonzero(w)), arguments[-1])
        return real(*arguments)

    jax.clear_caches()
    with mock.patch.object(affine, "_weighted_sum", counted):
        jax.block_until_ready(model.option_price(k, YEARS))
    jax.clear_caches()
    return sum(counts)


@partial(jax.jit, static_argnames="chains")
def arithmetic_alone(lanes: jax.Array, nodes: jax.Array, chains: int) -> jax.Array:
    """An exponential and `MULTIPLY_ADDS` for each lane and node, in independent `chains`."""

    def add(total: jax.Array, node: jax.Array) -> tuple[jax.Array, None]:
        for chain in range(chains):
            value = node + chain  # one number, so this costs nothing
            for _ in range(MULTIPLY_ADDS // chains - 1):
                value = value * lanes + node
            total += value * (lanes if chain else jnp.exp(lanes * node))
        return total, None

    return jax.lax.scan(add, jnp.zeros_like(lanes), nodes)[0]


def against_its_arithmetic() -> Row:
    model, k = model_and_strikes(INTENSITY, NEAR)
    count, strikes = nodes_used(model, k), jax.device_put(k)
    lanes, nodes = jnp.linspace(0.1, 0.9, k.size), jnp.linspace(0.1, 0.9, count)
    jobs = {"ours": lambda: model.option_price(strikes, YEARS)}
    jobs |= {str(n): partial(arithmetic_alone, lanes, nodes, n) for n in (2, 3, 6, 9)}
    compiling, *_ = map(compile_seconds, jobs.values())
    ours, *floors = (1e6 * seconds / k.size for seconds in median_seconds(jobs, rounds=7).values())
    peer = f"Its {count} exponentials and {count * MULTIPLY_ADDS:,} multiply-adds"
    work = f"An option, of {k.size:,}"
    return Row(work, ours, "us", peer, min(floors), compile_seconds=compiling, as_cost=True)


def measure() -> Iterator[Row]:
    def bates(model: Any) -> Any:
        return ql.BatesEngine(model, 1e-13, 10**6)

    def heston(model: Any) -> Any:
        return ql.AnalyticHestonEngine(model, 1e-13, 10**6)

    for deltas in NEAR, WIDE:
        yield against_quantlib(INTENSITY, deltas, bates_engines(), bates)._replace(at_least=200)
    yield against_quantlib(0.0, WIDE, heston_engines(), heston)._replace(at_least=75)
    yield against_its_arithmetic()


if __name__ == "__main__":
    on_one_core()
    print_rows(measure())
