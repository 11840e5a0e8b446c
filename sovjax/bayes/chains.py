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
from sovjax.bayes.geometry import Geometry, adapt_geometry
from sovjax.bayes.models import Model
from sovjax.bayes.modes import Mode, alike
from sovjax.bayes.nuts import BLOCK_SIZE, Block, CountryState, Draw, draw_blocks, members_of
from sovjax.numerics.arrays import stack
from sovjax.runner.rows import chunk_size, map_rows

_WINDOWS = np.array([0, 0.2, 0.45, 0.75, 1])  # shares of the warm-up. The last tunes the step alone
_FEWEST_DRAWS = 200  # from each chain, by default
_MOST_DRAWS = 1500
_ENOUGH_EFFECTIVE_DRAWS = 400
_CONVERGED_R_HAT = 1.02
_HOPELESS_R_HAT = 1.5


class ChainSettings(NamedTuple):
    chains: int
    warmup: int
    draws: int | None  # from each chain. None goes on until there are enough
    target_accept: float


class Draws(NamedTuple):
    """Each array is chains x draws. `diverging` and `leapfrogs` then have an axis by country."""

    point: Any  # in the order of the model's sites
    potential: Any
    diverging: Any
    leapfrogs: Any
    effective_size: float | None = None  # of an approximation's draws, as an importance sample


class Chains:
    """The chains of one posterior. They start at its countries' own `modes`, in turn."""

    def __init__(
        self,
        model: Model,
        modes: Sequence[Mode],
        shared: np.ndarray,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.model = model
        self.rng = rng
        self.history: list[Draw] = []
        self.covariances_at_modes = [mode.covariance for mode in modes]
        self.geometry = stack([Geometry.of_normal(m.points[0], m.covariance) for m in modes])
        self.shared = np.tile(shared, (count, 1))
        self.states = stack([stack([_at_mode(mode, n) for mode in modes]) for n in range(count)])

    def next_blocks(self, count: int, target_accept: float) -> list[Block]:
        seeds = self.rng.integers(2**62, size=len(self.shared))
        return [
            Block(
                self.model,
                *jax.tree.map(itemgetter(n), (self.shared, self.states)),
                self.geometry,
                count,
                target_accept,
                seed,
            )  # type: ignore[call-arg]
            for n, seed in enumerate(seeds)
        ]

    def record(self, results: Any, count: int) -> None:
        (self.shared, self.states), draws = results
        self.history.append(jax.tree.map(itemgetter(np.s_[:, :count]), draws))

    def adapt(self, window: int, *, with_geometry: bool) -> None:
        """Set the step size from the last `window` draws, and the geometry from twice as many."""
        history = self._joined_history()
        recent = history.step_size[:, -max(2 * window // 3, 1) :]
        step_size = np.exp(np.log(recent).mean(axis=(0, 1)))
        self.states = self.states._replace(step_size=np.tile(step_size, (len(recent), 1)))
        if with_geometry:
            points, gradients = (
                np.concatenate(field[:, -2 * window :]).swapaxes(0, 1)
                for field in (history.point, history.gradient)
            )
            by_country = map(adapt_geometry, self.covariances_at_modes, points, gradients)
            self.geometry = stack(list(by_country))

    def draws(self) -> Draws:
        history = self._joined_history()
        by_country = history.point.reshape(*history.potential.shape, -1)
        point = np.concatenate([history.shared, by_country], axis=-1)
        return Draws(point, history.potential, history.diverging, history.leapfrogs)

    def needs_more(self) -> bool:
        """Return whether more draws are needed, and would help."""
        points = self.draws().point
        worst = r_hat(points).max()
        if points.shape[1] >= _MOST_DRAWS or worst >= _HOPELESS_R_HAT:
            return False
        return worst > _CONVERGED_R_HAT or effective_size(points).min() < _ENOUGH_EFFECTIVE_DRAWS

    def _joined_history(self) -> Draw:
        return jax.tree.map(lambda *fields: np.concatenate(fields, axis=1), *self.history)


def run_chains(posteriors: Mapping[str, Chains], settings: ChainSettings) -> dict[str, Draws]:
    running = list(posteriors.values())
    windows = np.diff(np.round(_WINDOWS * settings.warmup)).astype(int).tolist()
    for n, window in enumerate(windows, 1):
        stage_name = f"The chains are warming up, {n} of {len(windows)}"
        _advance(running, window, settings.target_accept, stage_name)
        for chains in running:
            chains.adapt(window, with_geometry=n < len(windows))
    for chains in running:
        chains.history.clear()
    _advance(running, settings.draws or _FEWEST_DRAWS, np.nan, "Drawing")
    while settings.draws is None and (running := list(filter(Chains.needs_more, running))):
        _advance(running, BLOCK_SIZE, np.nan, "Drawing more")
    return {name: chains.draws() for name, chains in posteriors.items()}


def _advance(posteriors: list[Chains], total: int, target_accept: float, stage_name: str) -> None:
    for numbers in alike([chains.model for chains in posteriors]):
        group = [posteriors[n] for n in numbers]
        effort = members_of(group[0].model)[0]._likelihood.effort
        for first in range(0, total, BLOCK_SIZE):
            count = min(total - first, BLOCK_SIZE)
            blocks = [b for chains in group for b in chains.next_blocks(count, target_accept)]
            results = map_rows(
                draw_blocks,
                stack(blocks),
                size=chunk_size(len(blocks)),
                stage_name=stage_name,
                effort=effort,
            )
            rows = np.split(np.arange(len(blocks)), len(group))
            for chains, own_rows in zip(group, rows, strict=True):
                chains.record(jax.tree.map(itemgetter(own_rows), results), count)


def _at_mode(mode: Mode, chain: int) -> CountryState:
    n = chain % len(mode.points)
    point = mode.points[n]
    return CountryState(point, mode.potentials[n], np.zeros_like(point), 0.8 * len(point) ** -0.25)
