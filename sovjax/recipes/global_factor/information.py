"""Fisher's information in closed form, since measuring it takes a gradient for each parameter.

It treats each change since a series' last quote as one step. So it is exact for benchmarks that
are quoted on every date, and near enough elsewhere to guide a search and to give standard errors.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.recipes.global_factor.tree import FACTOR, Tree


def fisher_information(tree: Tree, values: Array, has_change: Array) -> Array:
    """Return parameters x parameters, given which of dates x columns x countries have a change."""
    slopes, vols = tree.slopes_and_vols(values)
    parents = tree.parent_columns
    countries = np.arange(len(tree.countries))
    loadings, responses = tree.walks(values)
    variances = loadings**2 + jnp.sum(responses**2, axis=1)
    above = np.maximum(parents, 0)
    counts = jnp.sum(has_change & has_change[:, above, countries], axis=0, dtype=values.dtype)
    # Each series but the benchmark is a plain regression on its parent.
    diagonal = tree.in_order(counts * variances[above, countries] / vols**2, 2 * counts / vols**2)
    benchmarks = np.argmax(parents == FACTOR, axis=0), countries
    block = _of_factor_model(slopes[benchmarks], vols[benchmarks], has_change[:, *benchmarks])
    firsts = np.flatnonzero([parents[place] == FACTOR for place in tree.series]) * 2
    places = np.concatenate([firsts, firsts + 1])
    return jnp.diag(diagonal).at[np.ix_(places, places)].set(block)


def _of_factor_model(loadings: Array, vols: Array, is_seen: Array) -> Array:
    """Return the information of the loadings and then the vols, in a model of one factor.

    On each date the precision matrix is a diagonal one of `weights`, less `remaining` times the
    outer product of the `pulls`.
    """
    weights = jnp.where(is_seen, vols**-2, 0)
    pulls = weights * loadings
    remaining = 1 / (1 + pulls @ loadings)[:, None]  # of the factor's variance, given the date
    explained = 1 - remaining
    scaled = remaining * pulls
    overlaps = scaled * pulls * vols
    of_loadings = jnp.diag(jnp.sum(explained * weights, axis=0))
    of_loadings += scaled.T @ (scaled - explained * pulls)
    mixed = 2 * (jnp.diag(jnp.sum(scaled * weights * vols, axis=0)) - scaled.T @ overlaps)
    of_vols = 2 * jnp.diag(jnp.sum(weights * (1 - 2 * overlaps * vols), axis=0))
    of_vols += 2 * overlaps.T @ overlaps
    return jnp.block([[of_loadings, mixed], [mixed.T, of_vols]])
