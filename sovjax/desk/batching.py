"""Run every country's cases through a few compiled programs.

A case is one call's arguments: a book and its market, under one draw or scenario.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sovjax.numerics.arrays import stack
from sovjax.runner.programs import Effort, HashablePartial
from sovjax.runner.rows import apply_to_rows, chunk_size, map_rows

Case = tuple[Any, ...]

_FEWEST_STACKED = 64  # cases at a time. Each has a copy of its book, so they are not all stacked


class CaseTable(NamedTuple):
    """A table whose figures differ from case to case."""

    labels: pd.DataFrame
    figures: dict[str, np.ndarray]  # by column, cases x rows

    def figures_of(self, case: int) -> dict[str, np.ndarray]:
        return {name: column[case] for name, column in self.figures.items()}

    def of(self, case: int) -> pd.DataFrame:
        return self.labels.assign(**self.figures_of(case))


def map_cases(
    function: Callable[..., Any],
    by_country: Sequence[Sequence[Case]],
    effort: Effort = Effort.QUICK,
) -> list[list[Any]]:
    """Return `function(*case)` as NumPy arrays, by country and case.

    Cases of the same shapes share a program. A CPU gives its cores one case each at a time, and any
    other device takes them together in a `vmap`.
    """
    cases = [case for country in by_country for case in country]
    by_shapes = defaultdict(list)
    for place, case in enumerate(cases):
        leaves, structure = jax.tree.flatten(case)
        by_shapes[structure, tuple(map(np.shape, leaves))].append(place)
    of_rows = partial(apply_to_rows, HashablePartial.of(function))
    results: dict[int, Any] = {}
    for places in by_shapes.values():
        size = chunk_size(len(places))
        step = max(size, _FEWEST_STACKED)
        for first in range(0, len(places), step):
            batch = places[first : first + step]
            rows = map_rows(of_rows, stack([cases[n] for n in batch]), size=size, effort=effort)
            results |= {place: jax.tree.map(itemgetter(n), rows) for n, place in enumerate(batch)}
    in_order = (results[place] for place in range(len(cases)))
    return [list(islice(in_order, len(country))) for country in by_country]
