"""numpyro's NUTS, with a short warm-up that starts from the curvature at the mode.

The chains run in threads, a step at a time, so they share one compiled program, show their
progress and can be interrupted. They pool what they learn of the mass matrix and the step size.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from sovjax.bayes.convergence import effective_size, r_hat
from sovjax.bayes.density import Density, potential, with_mixed_types
from sovjax.bayes.mode import Mode
from sovjax.bayes.models import Model
from sovjax.jobs import map_batch, stop_if_abandoned
from sovjax.jobs.progress import stage
from sovjax.numerics.arrays import stack

_WINDOWS = np.array([0, 0.2, 0.45, 0.75, 1])  # shares of the warm-up. The last tunes the step alone
_DEEPEST = 7
_BLOCK, _MOST_BLOCKS = 100, 15
_ENOUGH = 220  # effective draws


class Draws(NamedTuple):
    """Each field is chains x draws."""

    point: Any
    potential: Any
    gradient: Any
    acceptance: Any
    diverging: Any
    leapfrogs: Any


class Plan(NamedTuple):
    chains: int
    warmup: int
    draws: int | None  # a chain. None goes on until there are enough
    target_accept: float


@eqx.filter_jit
@with_mixed_types
def _transition(at: Draws, model: Model, covariance: Any, step: Any, seed: Any) -> Draws:
    start, advance = hmc(lambda point: potential(point, model)[0])
    state = start(
        ParamInfo(at.point, at.potential, at.gradient),
        num_warmup=0,
        step_size=step,
        inverse_mass_matrix=covariance,
        dense_mass=True,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=_DEEPEST,
        rng_key=jax.random.key(seed),
    )
    new = advance(state)
    return Draws(
        new.z, new.potential_energy, new.z_grad, new.accept_prob, new.diverging, new.num_steps
    )


class _Chains:
    def __init__(self, mode: Mode, plan: Plan, rng: np.random.Generator) -> None:
        self.density, self.plan, self.covariance = Density(mode.model), plan, mode.covariance
        self.rngs = rng.spawn(plan.chains)
        peaks = np.resize(mode.peaks, (plan.chains, len(mode.covariance)))
        self.states = [self._near(*pair) for pair in zip(peaks, self.rngs, strict=True)]
        self.step = 0.8 * len(mode.covariance) ** -0.25

    def _near(self, peak: np.ndarray, rng: np.random.Generator) -> Draws:
        shift = np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(peak))
        highest = self.density(peak).potential + 2 * len(peak)
        while not (at := self.density(peak + shift)).potential < highest:
            shift /= 2
        return Draws(peak + shift, at.potential, at.gradient, None, None, None)

    def move(self, chain: int, step: float) -> Draws:
        stop_if_abandoned()
        at, seed = Draws(*self.states[chain][:3], *[None] * 3), self.rngs[chain].integers(2**62)
        settings = map(np.asarray, (self.covariance, step, seed))
        return jax.tree.map(np.asarray, _transition(at, self.density.model, *settings))

    def run(self, count: int, advance: Callable[[], None], *, tune: bool) -> Draws:
        def one(chain: int) -> tuple[Draws, float]:
            steps, draws = [self.step], []
            for n in range(count):
                self.states[chain] = new = self.move(chain, steps[-1])
                # Robbins and Monro's rule, which unlike dual averaging keeps a good first guess.
                miss = tune * (new.acceptance - self.plan.target_accept) / (n + 4) ** 0.5
                steps.append(steps[-1] * np.exp(1.5 * miss))
                draws.append(new)
                advance()
            return stack(draws), float(np.mean(np.log(steps[len(steps) // 3 :])))

        draws, steps = zip(*map_batch(one, range(len(self.states))), strict=True)
        self.step = float(np.exp(np.mean(steps)))
        return stack(draws)


def run_nuts(name: str, mode: Mode, plan: Plan, rng: np.random.Generator, progress: bool) -> Draws:
    chains = _Chains(mode, plan, rng)
    with stage(f"{name}: compiling NUTS", 1, shown=progress):
        chains.move(0, chains.step)
    with stage(f"{name}: warming up", plan.chains * plan.warmup, shown=progress) as advance:
        seen: list[Draws] = []
        for count in np.diff(np.round(_WINDOWS * plan.warmup).astype(int)):
            if seen:
                chains.covariance = _learnt(mode.covariance, _join(seen[-2:]))
            seen.append(chains.run(count, advance, tune=True))
    kept: list[Draws] = []
    while not kept or (plan.draws is None and _wanting(kept)):
        count = plan.draws or _BLOCK * (1 if kept else 2)
        doing = "drawing more" if kept else "drawing"
        with stage(f"{name}: {doing}", plan.chains * count, shown=progress) as advance:
            kept.append(chains.run(count, advance, tune=False))
    return _join(kept)


def _wanting(kept: list[Draws]) -> bool:
    """Whether more draws are needed and would help."""
    points = _join(kept).point
    size, worst = effective_size(points).min(), r_hat(points).max()
    return len(kept) + 1 < _MOST_BLOCKS and worst < 1.5 and (size < _ENOUGH or worst > 1.03)


def _learnt(earlier: np.ndarray, draws: Draws) -> np.ndarray:
    """The covariance that best matches both the draws and their gradients, as in nutpie. For a
    normal it is exact from a few draws. `earlier` counts as one more draw for each dimension."""
    size, count = len(earlier), draws.potential.size
    spread, pull = (
        (np.einsum("cdi,cdj->ij", each, each) + size * guess) / (count + size)
        for field, guess in [(draws.point, earlier), (draws.gradient, np.linalg.inv(earlier))]
        for each in [field - field.mean(axis=(0, 1))]
    )
    root = np.linalg.cholesky(pull)
    scales, axes = np.linalg.eigh(root.T @ spread @ root)
    half = np.linalg.solve(root.T, axes * scales**0.25)
    return half @ half.T


def _join(parts: list[Draws]) -> Draws:
    return jax.tree.map(lambda *fields: np.concatenate(fields, axis=1), *parts)
