"""Pooled countries by Gibbs's method. Given the shared values they are independent, so each keeps
its own step and mass matrix, and a trajectory costs no other country's likelihood."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from sovjax.bayes.density import values_at
from sovjax.bayes.models import CountryModel, Model, PooledModel
from sovjax.bayes.priors import Prior, log_prior

_PROPOSALS = 60  # for the shared values, in each draw. They cost no likelihood
_STRIDES = -3.5, 0.0  # the logs of the shortest and the longest


def members_of(model: Model) -> tuple[CountryModel, ...]:
    return model._members if isinstance(model, PooledModel) else (model,)


def pull(model: Model, shared: Array, point: Array, member: CountryModel) -> Array:
    """What the `shared` logits add to the potential of a country alone."""
    if not isinstance(model, PooledModel):
        return jnp.zeros(())
    values, around = values_at(point, member._sites())[0], values_at(shared, _sites(model))[0]
    pooled = model._around(member, around)
    return log_prior({x: member._priors[x] for x in pooled}, values) - log_prior(pooled, values)


def shared_potential(model: PooledModel, shared: Array) -> Array:
    values, stretch = values_at(shared, _sites(model))
    return -log_prior(model._shared, values) - stretch


def shared_drawn(
    model: PooledModel, shared: Array, points: Array, members: CountryModel, key: Array
) -> Array:
    """By Metropolis's random walk, given the countries' `points`. `members` are stacked."""

    def energy(at: Array) -> Array:
        pulls = jax.vmap(partial(pull, model, at))(points, members)
        return shared_potential(model, at) + pulls.sum()

    def propose(state: tuple[Array, Array], luck: tuple[Array, Array]) -> tuple[tuple, None]:
        trial = state[0] + luck[0]
        found = energy(trial)
        taken = found < state[1] + luck[1]
        return (jnp.where(taken, trial, state[0]), jnp.where(taken, found, state[1])), None

    keys = jax.random.split(key, 3)
    strides = jnp.exp(jax.random.uniform(keys[0], (_PROPOSALS, 1), float, *_STRIDES))
    moves = strides * jax.random.normal(keys[1], (_PROPOSALS, len(shared)))
    slack = jax.random.exponential(keys[2], (_PROPOSALS,))
    # The first proposal is to stay, which finds the energy here without a second copy of it.
    return lax.scan(propose, (shared, jnp.asarray(jnp.inf)), (moves.at[0].set(0), slack))[0][0]


def _sites(model: PooledModel) -> dict[str, Prior]:
    return dict(sorted(model._shared.items()))
