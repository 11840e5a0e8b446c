"""Which series follows which, and the random walks that the parameters then describe.

A country's benchmark spread follows the global factor. Each of its other series follows a parent:
the next CDS tenor towards the benchmark, or else the benchmark itself. So every series has two
parameters, a slope on its parent and a vol of its own.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.data.columns import INDEX, columns_of
from sovjax.fitting.parameters import Parameter

FACTOR = -1  # the parent of a benchmark
ABSENT = -2  # the parent of a series that the country lacks

_POSITIVE = (1e-4, np.inf)
# The priors are round figures, and wide enough that a few years of months outweigh them.
PARAMETERS = (
    Parameter("loading", -5.0, 5.0, 0.5, prior=(0.1, 0.9), label="Loading on the global factor"),
    Parameter("own_vol", 0.02, 10.0, 0.01, _POSITIVE, (0.1, 0.9), "Vol of the country's own moves"),
    Parameter("beta_cds", -2.0, 5.0, 1.0, prior=(0.4, 1.6)),
    Parameter("vol_cds", 0.005, 10.0, 0.01, _POSITIVE, (0.03, 0.8)),
    Parameter("beta_index", -2.0, 5.0, 1.0, prior=(0.2, 1.2)),
    Parameter("vol_index", 0.005, 10.0, 0.01, _POSITIVE, (0.05, 0.5)),
    Parameter("beta_fx", -1.0, 2.0, 0.2, prior=(-0.03, 0.3)),
    Parameter("vol_fx", 0.005, 5.0, 0.01, _POSITIVE, (0.02, 0.3)),
)


class Tree(NamedTuple):
    """The panel's series. It is hashable, so it can decide a compiled program."""

    countries: tuple[str, ...]
    columns: tuple[str, ...]  # the CDS in the order of their tenors, then any index and any fx
    parents: tuple[tuple[int, ...], ...]  # by country and column, the number of a column

    @property
    def series(self) -> list[tuple[int, int]]:
        """The column and the country of each series, in the order of the parameters."""
        return [
            (int(column), country)
            for country, parents in enumerate(self.parents)
            for column in np.argsort(np.not_equal(parents, FACTOR), kind="stable")
            if parents[column] != ABSENT
        ]

    @property
    def parent_columns(self) -> np.ndarray:
        """The `parents`, as columns x countries."""
        return np.array(self.parents).T

    def parameter_names(self) -> list[tuple[str, str, str]]:
        """Return each parameter's country, its name, and that of its entry in `PARAMETERS`."""
        names = []
        for column, country in self.series:
            label = short_name(self.columns[column])
            kind = label if label in ("index", "fx") else "cds"
            pairs = [(f"{word}_{label}", f"{word}_{kind}") for word in ("beta", "vol")]
            if self.parents[country][column] == FACTOR:
                pairs = [("loading", "loading"), ("own_vol", "own_vol")]
            names += [(self.countries[country], *pair) for pair in pairs]
        return names

    def slopes_and_vols(self, values: Array) -> tuple[Array, Array]:
        """Return each as columns x countries. A series that is absent has 0 and 1."""
        places = tuple(np.array(self.series).T)
        zeros = jnp.zeros(self.parent_columns.shape)
        return zeros.at[places].set(values[::2]), (zeros + 1).at[places].set(values[1::2])

    def in_order(self, slopes: Any, vols: Any) -> Any:
        """Invert `slopes_and_vols`."""
        places = tuple(np.array(self.series).T)
        return vols.__array_namespace__().stack([slopes[places], vols[places]], axis=1).ravel()

    def walks(self, values: Array) -> tuple[Array, Array]:
        """Return the series' loadings, and their responses to each one's own shock over a year.

        The first is columns x countries, and the second is columns x shocks x countries.
        """
        slopes, vols = self.slopes_and_vols(values)
        count = len(self.columns)
        parents = self.parent_columns
        links = jnp.where(parents[:, None] == np.arange(count)[:, None], slopes[:, None], 0)
        # A shock passes down the tree, and each round doubles how far it has gone.
        responses = jnp.broadcast_to(jnp.eye(count)[..., None], links.shape)
        for _ in range((count - 1).bit_length()):
            responses += jnp.einsum("ijc,jkc->ikc", links, responses)
            links = jnp.einsum("ijc,jkc->ikc", links, links)
        loadings = jnp.sum(responses * jnp.where(parents == FACTOR, slopes, 0), axis=1)
        return loadings, responses * vols


def short_name(column: str) -> str:
    """Return what stands for a column in its parameters' names: a tenor, "index" or "fx"."""
    return "index" if column == INDEX else column.removeprefix("cds_").removesuffix("_bp")


def parents_of(columns: Sequence[str], present: Sequence[str], benchmark: str) -> tuple[int, ...]:
    """Return one country's row of `Tree.parents`, given the columns that it has."""
    parents = dict.fromkeys(present, benchmark)
    if benchmark in (cds := [column.name for column in columns_of(present, "cds")]):
        middle = cds.index(benchmark)
        parents |= pairwise(cds[: middle + 1])
        parents |= pairwise(reversed(cds[middle:]))
    numbers = {name: columns.index(parent) for name, parent in parents.items()}
    return tuple((numbers | {benchmark: FACTOR}).get(name, ABSENT) for name in columns)
