"""Batched option prices against QuantLib's Bates engine, at the same accuracy in implied vol.

With beta = 0 and a constant z, CDFX is Bates's model. sovjax runs its general code on it.
"""

import time
from collections.abc import Callable

import jax
import numpy as np
import QuantLib as ql
from scipy.special import ndtri

import sovjax as sj
from benchmarks.timing import machine, median_seconds, set_up

DAYS = np.array([30, 61, 91, 182, 365])
CALL_DELTAS = np.array([0.9, 0.75, 0.5, 0.25, 0.1])
STATES, PEER_STATES = 2400, 40
ACCURACY = 1e-7
# Carr & Wu's Brazil.
KAPPA, THETA, SIGMA, RHO = 3.5594, 0.0972, 0.5892, -0.4332
INTENSITY, JUMP_MEAN, JUMP_VARIANCE = 0.167, 0.1605, 0.1997


def quantlib_pricer(v: np.ndarray, k: np.ndarray, *engine: float) -> Callable[[], np.ndarray]:
    """Dollar calls, as puts on the local currency. Objects are built outside the timing."""
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    jumps = INTENSITY, -JUMP_MEAN, JUMP_VARIANCE**0.5
    options = []
    for variance, strikes in zip(v, np.exp(-k), strict=True):
        heston = variance, KAPPA, THETA / KAPPA, SIGMA, RHO
        model = ql.BatesModel(ql.BatesProcess(flat, flat, spot, *heston, *jumps))
        bates = ql.BatesEngine(model, *engine)
        for (tenor, _), strike in np.ndenumerate(strikes):
            expiry = ql.EuropeanExercise(today + int(DAYS[tenor]))
            options.append(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), expiry))
            options[-1].setPricingEngine(bates)

    def price() -> np.ndarray:
        for option in options:
            option.recalculate()
        return np.exp(k) * np.reshape([option.NPV() for option in options], k.shape)

    return price


def main() -> None:
    set_up(__doc__)
    v, t = np.random.default_rng(0).uniform(0.01, 0.09, (STATES, 1, 1)), DAYS[:, None] / 365
    model = sj.CDFX(v, INTENSITY, KAPPA, THETA, SIGMA, 0, 0, 0, 0, RHO, JUMP_MEAN, JUMP_VARIANCE)
    deviation = np.asarray(model.implied_vol(0.0, t)) * np.sqrt(t)
    k = deviation * (deviation / 2 - ndtri(CALL_DELTAS))
    few_v, few_k, strikes = v[:PEER_STATES, 0, 0], k[:PEER_STATES], jax.device_put(k)

    def ours() -> np.ndarray:
        return np.asarray(model.option_price(strikes, t))

    def vols(prices: np.ndarray) -> np.ndarray:
        return np.asarray(sj.black_implied_vol(few_k, t, prices[:PEER_STATES]).value)

    start = time.perf_counter()
    ours()
    print(
        f"{machine()}\n{k.size} options; first call, compiling: {time.perf_counter() - start:.1f} s"
    )
    exact = vols(quantlib_pricer(few_v, few_k, 1e-13, 1_000_000)())

    def error(price: Callable[[], np.ndarray]) -> float:
        return np.abs(vols(price()) - exact).max()

    # The peer gets the lowest order that is accurate enough.
    peers = {n: quantlib_pricer(few_v, few_k, n) for n in range(32, 193, 8)}
    order = next(n for n, price in peers.items() if error(price) < ACCURACY)
    seconds = median_seconds({"ours": ours, "peer": peers[order]}, rounds=9)
    each, theirs = 1e6 * seconds["ours"] / k.size, 1e6 * seconds["peer"] / few_k.size
    print(f"sovjax: {each:.2f} us an option, worst vol error {error(ours):.0e}")
    print(f"QuantLib {ql.__version__}, order {order}: {theirs:.1f} us, {error(peers[order]):.0e}")
    print(f"ratio: {theirs / each:.0f}x")


if __name__ == "__main__":
    main()
