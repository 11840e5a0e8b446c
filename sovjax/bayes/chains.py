"""Run every posterior's chains in step, a block at a time, as jobs that can be saved or sent away.

The warm-up is short, as it starts from the curvature at the mode, and a posterior's chains pool
what they learn of its geometry and the step size.
"""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from sovjax.bayes.convergence import effective_size, r_hat
from sovjax.bayes.geometry import Geometry, learnt
from sovjax.bayes.mode import Mode
from sovjax.bayes.models import Model
from sovjax.bayes.nuts import BLOCK, Chain, Draw, State, advanced
from sovjax.jobs import map_lanes
from sovjax.numerics.arrays import stack

_WINDOWS = np.array([0, 0.2, 0.45, 0.75, 1])  # shares of the warm-up. The last tunes the step alone
_FEWEST, _MOST = 200, 1500  # draws a chain, by default
_ENOUGH, _AGREED, _HOPELESS = 400, 1.02, 1.5  # effective draws, and two R-hats


class Plan(NamedTuple):
    chains: int
    warmup: int
    draws: int | None  # a chain. None goes on until there are enough
    target_accept: float


class Draws(NamedTuple):
    """Each field is chains x draws. The last two are then by country."""

    point: Any  # in the order of the model's sites
    potential: Any
    diverging: Any
    leapfrogs: Any


class Chains:
    """Those of one posterior, whose countries have these `modes` alone."""

    def __init__(
        self,
        model: Model,
        modes: Sequence[Mode],
        shared: np.ndarray,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.rng, self.blocks = model, rng, list[Draw]()
        self.at_modes = [mode.covariance for mode in modes]
        self.geometry = stack([Geometry.of_normal(m.points[0], m.covariance) for m in modes])
        step = np.full(len(modes), 0.8 * self.geometry.width.shape[-1] ** -0.25)
        self.states = []
        for n in range(count):
            peaks = [mode.peaks[n % len(mode.peaks)] for mode in modes]
            own = stack([(peak.point, -peak.value, -peak.gradient) for peak in peaks])
            self.states.append(State._make([shared, *own, step]))

    def lanes(self, count: int, target_accept: float) -> list[Chain]:
        seeds = self.rng.integers(2**62, size=len(self.states))
        return [
            Chain(self.model, state, self.geometry, count, target_accept, seed)
            for state, seed in zip(self.states, seeds, strict=True)
        ]

    def take(self, found: Sequence[tuple[State, Draw]], count: int) -> None:
        self.states = [state for state, _ in found]
        self.blocks.append(jax.tree.map(itemgetter(np.s_[:, :count]), stack([d for _, d in found])))

    def learn(self, last: int, *, geometry: bool) -> None:
        """From the `last` draws: the step, and the `geometry` from twice as many."""
        seen = _joined(self.blocks)
        step = np.exp(np.log(seen.step[:, -max(2 * last // 3, 1) :]).mean(axis=(0, 1)))
        self.states = [state._replace(step=step) for state in self.states]
        if geometry:
            points, gradients = (
                np.concatenate(x[:, -2 * last :]).swapaxes(0, 1)
                for x in (seen.point, seen.gradient)
            )
            self.geometry = stack(list(map(learnt, self.at_modes, points, gradients)))

    def draws(self) -> Draws:
        seen = _joined(self.blocks)
        point = np.concatenate(
            [seen.shared, seen.point.reshape(*seen.potential.shape, -1)], axis=-1
        )
        return Draws(point, seen.potential, seen.diverging, seen.leapfrogs)

    def wanting(self) -> bool:
        """Whether more draws are needed and would help."""
        points = self.draws().point
        size, worst = effective_size(points).min(), r_hat(points).max()
        return points.shape[1] < _MOST and worst < _HOPELESS and (size < _ENOUGH or worst > _AGREED)


def run_chains(posteriors: Mapping[str, Chains], plan: Plan, progress: bool) -> dict[str, Draws]:
    def advance(own: list[Chains], total: int, target_accept: float, doing: str) -> None:
        for first in range(0, total, BLOCK):
            count = min(total - first, BLOCK)
            lanes = [lane for each in own for lane in each.lanes(count, target_accept)]
            found = map_lanes(advanced, lanes, doing, progress=progress)
            for n, each in enumerate(own):
                each.take(found[n * plan.chains : (n + 1) * plan.chains], count)

    every, windows = (
        list(posteriors.values()),
        np.diff(np.round(_WINDOWS * plan.warmup)).astype(int),
    )
    for n, count in enumerate(windows.tolist(), 1):
        advance(
            every, count, plan.target_accept, f"The chains are warming up, {n} of {len(windows)}"
        )
        for each in every:
            each.learn(count, geometry=n < len(windows))
    for each in every:
        each.blocks.clear()
    advance(every, plan.draws or _FEWEST, np.nan, "Drawing")
    while plan.draws is None and (every := [each for each in every if each.wanting()]):
        advance(every, BLOCK, np.nan, "Drawing more")
    return {name: each.draws() for name, each in posteriors.items()}


def _joined(blocks: list[Draw]) -> Draw:
    return jax.tree.map(lambda *fields: np.concatenate(fields, axis=1), *blocks)
