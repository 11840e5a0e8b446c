"""The quick methods: a normal in the logits, from the curvature or by variational inference."""

import threading
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
from jax import Array
from numpyro.distributions import ImproperUniform, constraints
from numpyro.infer import SVI, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoMultivariateNormal
from scipy.special import softmax

from sovjax.bayes.chains import Draws
from sovjax.bayes.models import Model, potential
from sovjax.bayes.modes import Mode
from sovjax.bayes.predictive import map_draws

_SVI_STEPS = 1000
_HANDLERS = threading.Lock()  # numpyro keeps one stack of them for all threads


def approximate(mode: Mode, method: str, count: int, rng: np.random.Generator) -> Draws:
    """Return one chain of independent draws, with their effective size as an importance sample."""
    centre = mode.points[0]
    root = np.linalg.cholesky(mode.covariance)
    if method == "svi":
        seed = np.asarray(rng.integers(2**62))
        with _HANDLERS:
            centre, root = map(np.asarray, _variational_normal(mode.model, centre, root, seed))
    normals = rng.standard_normal((count, len(centre)))
    points = centre + normals @ root.T
    potentials = map_draws(_potential, points, mode.model)
    weights = softmax(np.nan_to_num(np.sum(normals**2, axis=1) / 2 - potentials, nan=-np.inf))
    leapfrogs = np.zeros((1, count, 1), int)
    return Draws(points[None], potentials[None], leapfrogs > 0, leapfrogs, 1 / np.sum(weights**2))


def _potential(point: Array, model: Model) -> Array:
    return potential(point, model)[0]


@eqx.filter_jit
@jax.numpy_dtype_promotion("standard")  # numpyro mixes integers with floats
def _variational_normal(model: Model, centre: Any, root: Any, seed: Any) -> tuple[Array, Array]:
    """Start from Laplace's normal, in whose units one learning rate suits every parameter."""
    size = len(centre)

    @jax.custom_jvp
    def energy(units: Array) -> Array:
        # numpyro's set-up runs the model for its shapes. Only the derivative is ever compiled.
        return jnp.zeros_like(units[0])

    @energy.defjvp
    def energy_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return jax.jvp(lambda units: _potential(centre + root @ units, model), primals, tangents)

    def whitened() -> None:
        units = numpyro.sample("units", ImproperUniform(constraints.real, (), (size,)))
        numpyro.factor("posterior", -energy(units))

    guide = AutoMultivariateNormal(
        whitened, init_loc_fn=init_to_value(values={"units": jnp.zeros(size)}), init_scale=0.7
    )
    rates = optax.cosine_decay_schedule(0.03, _SVI_STEPS)
    optimiser = optax.chain(optax.clip_by_global_norm(3.0 * size), optax.adam(rates))
    svi = SVI(whitened, guide, optimiser, Trace_ELBO())
    result = svi.run(jax.random.key(seed), _SVI_STEPS, progress_bar=False, stable_update=True)
    normal = guide.get_posterior(result.params)
    return centre + root @ normal.loc, root @ normal.scale_tril
