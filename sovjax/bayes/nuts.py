"""A block of one chain's draws by numpyro's NUTS.

Pooled countries are drawn by Gibbs's method. Given the shared values they are independent, so each
keeps its own step size and mass matrix, and a trajectory costs no other country's likelihood.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from sovjax.bayes.geometry import Geometry
from sovjax.bayes.models import CountryModel, Model, PooledModel, constrain, potential
from sovjax.bayes.priors import log_prior, stack_trees
from sovjax.numerics.arrays import row_count, sequential, vmapped

BLOCK_SIZE = 100  # the most draws in one job
_MAX_TREE_DEPTH = 7
_PROPOSALS = 60  # for the shared values, in each draw. They cost no likelihood
_LOG_PROPOSAL_SIZES = -3.5, 0.0


class CountryState(NamedTuple):
    """Where a chain is in one country's posterior, taken alone."""

    point: Any
    potential: Any
    gradient: Any
    step_size: Any


class Block(NamedTuple):
    """What one chain needs to make its next draws."""

    model: Model
    shared: Any  # logits. It is empty unless the countries are pooled
    states: CountryState  # by country, as is the next
    geometry: Geometry
    count: Any  # of the draws to make
    target_accept: Any  # NaN holds the step size
    seed: Any


class Draw(NamedTuple):
    """The first two fields are of the whole posterior, and the rest are by country."""

    shared: Any
    potential: Any
    point: Any
    gradient: Any
    step_size: Any
    diverging: Any
    leapfrogs: Any


BlockResult = tuple[tuple[Array, CountryState], Draw]


def draw_blocks(blocks: Block) -> BlockResult:
    """Return each chain's new state, and `BLOCK_SIZE` draws of which the first `count` are made."""
    return vmapped(partial(_draw_block, is_batched=row_count(blocks) > 1), blocks)


def members_of(model: Model) -> tuple[CountryModel, ...]:
    return model._members if isinstance(model, PooledModel) else (model,)


def _draw_block(block: Block, is_batched: bool) -> BlockResult:
    model = block.model if is_batched else block.model._unbatched()
    members = stack_trees(members_of(model))
    countries = len(members_of(model))
    map_countries = vmapped if is_batched else sequential

    def add_draw(n: Array, carry: BlockResult) -> BlockResult:
        (shared, states), draws = carry
        keys = jax.random.split(jax.random.fold_in(jax.random.key(block.seed), n), countries + 1)
        rows = members, states, block.geometry, keys[1:]
        states, draw, acceptance = map_countries(partial(_nuts_step, model, shared), rows)
        draw = draw._replace(shared=shared, potential=draw.potential.sum())
        if isinstance(model, PooledModel) and len(shared):
            draw = draw._replace(potential=draw.potential + _shared_potential(model, shared))
            shared = _metropolis_steps(model, shared, states.point, members, keys[0])
        # Robbins and Monro's rule, which unlike dual averaging keeps a good first guess.
        excess = jnp.nan_to_num(acceptance - block.target_accept) / (n + 4) ** 0.5
        states = states._replace(step_size=states.step_size * jnp.exp(1.5 * excess))
        return (shared, states), jax.tree.map(lambda all_, new: all_.at[n].set(new), draws, draw)

    point, _, gradient, step_size = block.states
    example = Draw(block.shared, 0.0, point, gradient, step_size, step_size < 0, step_size)
    empty = jax.tree.map(
        lambda field: jnp.zeros((BLOCK_SIZE, *jnp.shape(field)), jnp.result_type(field)), example
    )
    with jax.numpy_dtype_promotion("standard"):  # numpyro mixes integers with floats
        return lax.fori_loop(0, block.count, add_draw, ((block.shared, block.states), empty))


def _nuts_step(
    model: Model, shared: Array, row: tuple[CountryModel, CountryState, Geometry, Array]
) -> tuple[CountryState, Draw, Array]:
    """Return one country's next state, its part of the draw, and the mean acceptance."""
    member, state, geometry, key = row
    pooling = partial(_pooling_potential, model, shared, member=member)

    def in_coordinates(country_potential: Callable[[Array], Array], coordinates: Array) -> Array:
        point, log_jacobian = geometry.logits(coordinates)
        return country_potential(point) + pooling(point) - log_jacobian.sum()

    def linearised(point: Array) -> Array:
        return state.potential + state.gradient @ (point - state.point)

    initialise, transition = hmc(partial(in_coordinates, lambda x: potential(x, member)[0]))
    # The likelihood is compiled only for the leapfrog. Here its value and gradient are known.
    here = geometry.coordinates(state.point)
    initial = initialise(
        ParamInfo(here, *jax.value_and_grad(partial(in_coordinates, linearised))(here)),
        num_warmup=0,
        step_size=state.step_size,
        inverse_mass_matrix=geometry.covariance,
        dense_mass=True,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=_MAX_TREE_DEPTH,
        rng_key=key,
    )
    new = transition(initial)
    (point, log_jacobian), (_, log_jacobian_gradient) = jax.jvp(
        geometry.logits, (new.z,), (jnp.ones_like(new.z),)
    )
    energy = new.potential_energy + log_jacobian.sum()
    gradient = (new.z_grad + log_jacobian_gradient) / jnp.exp(log_jacobian)
    pooling_energy, pooling_gradient = jax.value_and_grad(pooling)(point)
    state = CountryState(
        point, energy - pooling_energy, gradient - pooling_gradient, state.step_size
    )
    leapfrogs = new.num_steps.astype(float)
    draw = Draw(None, energy, point, gradient, state.step_size, new.diverging, leapfrogs)
    return state, draw, new.accept_prob


def _pooling_potential(model: Model, shared: Array, point: Array, member: CountryModel) -> Array:
    """Return what the `shared` logits add to the potential of a country alone."""
    if not isinstance(model, PooledModel):
        return jnp.zeros(())
    values, _ = constrain(point, member._sites())
    pooled = model._priors_given(member, constrain(shared, model._shared_sites())[0])
    unpooled = {name: member._priors[name] for name in pooled}
    return log_prior(unpooled, values) - log_prior(pooled, values)


def _shared_potential(model: PooledModel, shared: Array) -> Array:
    values, log_jacobian = constrain(shared, model._shared_sites())
    return -log_prior(model._shared, values) - log_jacobian


def _metropolis_steps(
    model: PooledModel, shared: Array, points: Array, members: CountryModel, key: Array
) -> Array:
    """Return new shared logits by a random walk, given the countries' `points`."""

    def energy_at(logits: Array) -> Array:
        by_country = jax.vmap(partial(_pooling_potential, model, logits))(points, members)
        return _shared_potential(model, logits) + by_country.sum()

    def propose(current: tuple[Array, Array], random: tuple[Array, Array]) -> tuple[Any, None]:
        logits, energy = current
        move, threshold = random
        proposed = energy_at(logits + move)
        is_accepted = proposed < energy + threshold
        logits = jnp.where(is_accepted, logits + move, logits)
        return (logits, jnp.where(is_accepted, proposed, energy)), None

    keys = jax.random.split(key, 3)
    sizes = jnp.exp(jax.random.uniform(keys[0], (_PROPOSALS, 1), float, *_LOG_PROPOSAL_SIZES))
    moves = sizes * jax.random.normal(keys[1], (_PROPOSALS, len(shared)))
    thresholds = jax.random.exponential(keys[2], (_PROPOSALS,))
    # The first proposal is to stay, which finds the energy here without a second copy of it.
    first = shared, jnp.asarray(jnp.inf)
    return lax.scan(propose, first, (moves.at[0].set(0), thresholds))[0][0]
