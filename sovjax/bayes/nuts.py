"""A block of one chain's draws by numpyro's NUTS. Chains and countries are this program's lanes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from sovjax.bayes.density import potential
from sovjax.bayes.geometry import Geometry
from sovjax.bayes.models import CountryModel, Model, PooledModel
from sovjax.bayes.pooling import members_of, pull, shared_drawn, shared_potential
from sovjax.calibration.schedule import in_turn, together
from sovjax.runner.lanes import compile_lanes

BLOCK = 100  # draws, at most
_DEEPEST = 7


class State(NamedTuple):
    """All but the first are by country, and those of its posterior alone."""

    shared: Any  # logits. Empty unless the countries are pooled
    point: Any
    potential: Any
    gradient: Any
    step: Any


class Chain(NamedTuple):
    model: Model
    state: State
    geometry: Geometry  # by country
    count: Any  # of the draws to make
    target_accept: Any  # NaN holds the step
    seed: Any


class Draw(NamedTuple):
    """The first two are of the whole posterior, and the rest by country."""

    shared: Any
    potential: Any
    point: Any
    gradient: Any
    step: Any
    diverging: Any
    leapfrogs: Any


def compile_chains(model: Model, count: int) -> None:
    """The program for so many chains of models like this one."""
    countries, size = len(members_of(model)), len(members_of(model)[0]._priors)
    each, every = np.zeros(countries), np.zeros((countries, size))
    state = State(np.zeros(len(model._sites()) - every.size), every, each, every, each)
    geometry = Geometry(every, every, every, np.zeros((countries, size, size)))
    compile_lanes(advanced, Chain(model, state, geometry, 0, 0.0, 0), count)


def advanced(chain: Chain, *, alone: bool) -> tuple[State, Draw]:
    """The chain's new state, and a `BLOCK` of draws of which the first `count` are made."""
    model = chain.model._unbatched() if alone else chain.model
    members = jax.tree.map(lambda *each: jnp.stack(each), *members_of(model))
    count, each = len(members_of(model)), in_turn if alone else together

    def draw(n: Array, carried: tuple[State, Draw]) -> tuple[State, Draw]:
        (shared, *own), draws = carried
        keys = jax.random.split(jax.random.fold_in(jax.random.key(chain.seed), n), count + 1)
        rows = members, tuple(own), chain.geometry, keys[1:]
        own, whole, gradient, accepted, *checks = each(partial(_transition, model, shared), rows)
        made = Draw(shared, whole.sum(), own[0], gradient, own[3], *checks)
        if isinstance(model, PooledModel) and len(shared):
            made = made._replace(potential=whole.sum() + shared_potential(model, shared))
            shared = shared_drawn(model, shared, own[0], members, keys[0])
        # Robbins and Monro's rule, which unlike dual averaging keeps a good first guess.
        miss = jnp.nan_to_num(accepted - chain.target_accept) / (n + 4) ** 0.5
        state = State._make([shared, *own[:3], own[3] * jnp.exp(1.5 * miss)])
        return state, jax.tree.map(lambda block, new: block.at[n].set(new), draws, made)

    now = chain.state
    blank = Draw(now.shared, 0.0, now.point, now.gradient, now.step, now.step < 0, now.step)
    block = jax.tree.map(lambda x: jnp.zeros((BLOCK, *jnp.shape(x)), jnp.result_type(x)), blank)
    with jax.numpy_dtype_promotion("standard"):  # numpyro mixes integers with floats
        return lax.fori_loop(0, chain.count, draw, (now, block))


def _transition(model: Model, shared: Array, row: tuple[CountryModel, Any, Geometry, Array]) -> Any:
    member, (point, alone, slope, step), geometry, key = row
    pulled = partial(pull, model, shared, member=member)

    def energy(own: Callable[[Array], Array], at: Array) -> Array:
        logits, stretch = geometry.logits(at)
        return own(logits) - stretch.sum()

    start, advance = hmc(partial(energy, lambda x: potential(x, member)[0] + pulled(x)))
    # The likelihood is compiled once, for the leapfrog. Here its value and slope are known.
    known = partial(energy, lambda x: alone + slope @ (x - point) + pulled(x))
    here = geometry.coordinates(point)
    new = advance(
        start(
            ParamInfo(here, *jax.value_and_grad(known)(here)),
            num_warmup=0,
            step_size=step,
            inverse_mass_matrix=geometry.covariance,
            dense_mass=True,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            trajectory_length=None,
            max_tree_depth=_DEEPEST,
            rng_key=key,
        )
    )
    (point, stretch), (_, bend) = jax.jvp(geometry.logits, (new.z,), (jnp.ones_like(new.z),))
    whole, gradient = new.potential_energy + stretch.sum(), (new.z_grad + bend) / jnp.exp(stretch)
    extra, tilt = jax.value_and_grad(pulled)(point)
    own = point, whole - extra, gradient - tilt, step
    return own, whole, gradient, new.accept_prob, new.diverging, new.num_steps.astype(float)
