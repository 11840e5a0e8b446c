"""How far a marked figure could be off, because it rests on something that nobody quotes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

DEVALUATION = "devaluation"
CDS_CURVE = "CDS curve"
VOL_CURVE = "vol curve"
_NOTICEABLE = 2e-3  # of a figure: a narrower range is not worth naming
_MINOR = 0.1  # of the widest range: nor is a narrower one beside it

Figures = Mapping[Any, Any]  # by column, each with a value for every position
Scenarios = Mapping[str, Sequence[Figures]]  # by unknown: the figures at both ends of its interval


def range_columns(figures: Figures, scenarios: Scenarios) -> dict[str, np.ndarray]:
    """Return the ends of each figure's 90% interval.

    The unknowns are taken as independent, so their effects add in quadrature.
    """
    columns = {}
    for name, figure in figures.items():
        centre = np.asarray(figure, float)
        ends = np.array([[end[name] for end in pair] for pair in scenarios.values()], float)
        moves = ends.reshape(len(scenarios), 2, len(centre)) - centre
        falls = moves.min(axis=1).clip(max=0)
        rises = moves.max(axis=1).clip(min=0)
        columns[f"{name}_q05"] = centre - np.sqrt(np.sum(falls**2, axis=0))
        columns[f"{name}_q95"] = centre + np.sqrt(np.sum(rises**2, axis=0))
    return columns


def rests_on(figures: Figures, scenarios: Scenarios) -> list[str]:
    """Return, by position, the names of the unknowns that move any of these figures."""
    effects = np.zeros((len(scenarios), len(next(iter(figures.values())))))
    for row, (low, high) in zip(effects, scenarios.values(), strict=True):
        for name, figure in figures.items():
            width = np.abs(np.asarray(low[name]) - np.asarray(high[name]))
            np.fmax(row, width / (np.abs(np.asarray(figure)) + 1e-6), out=row)
    is_named = effects > np.maximum(_NOTICEABLE, _MINOR * effects.max(axis=0, initial=0))
    unknowns = np.array(list(scenarios), str)
    return [", ".join(unknowns[chosen]) for chosen in is_named.T]
