"""The CDFX likelihood by sovjax's own iterated filter, in vectorised NumPy.

Against it, a ratio is what JAX gains and the method does not. It is also a twin in the tests.
"""

from typing import Any

import numpy as np

from benchmarks.numpy_filter import System, predict, project, softplus, system_of
from sovjax.recipes.cdfx.measurement import Design


def log_likelihood(vectors: np.ndarray, design: Design, sweeps: int = 2) -> np.ndarray:
    """Return the log likelihood of each row of `vectors`, for a design made `for_numpy`."""
    system = system_of(vectors, design)
    states = np.zeros((len(design.elapsed), len(vectors), 2))
    states, _ = kalman(system, design, states, *proxies(system, design))
    precisions = np.hstack([design.option_precision, design.cds_precision])[:, None]
    precisions = precisions / system.noise**2
    for _ in range(sweeps):
        terms = np.concatenate([f(system, design, states) for f in (options, cds)], axis=-1)
        states, deviance = kalman(system, design, states, terms, precisions)
    constants = np.log(np.where(precisions > 0, precisions / (2 * np.pi), 1)).sum(axis=-1)
    return design.is_date @ (constants - deviance) / 2


# These three give dates x vectors x (the residual, its derivatives in v and z) x observations.


def proxies(system: System, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return the linear proxies for the quotes, and their precisions."""
    by_tenor = system.options.real.reshape(-1, 3, *design.nodes.shape), system.hazard[:, :, None]
    terms = []
    precisions = []
    for proxy, exponent, noise in zip(
        design.proxies, by_tenor, system.noise.T[[0, -1]], strict=True
    ):
        terms.append(np.moveaxis((exponent[..., None, :] @ proxy.weights)[..., 0, :], -1, 0))
        terms[-1][:, :, 0] -= proxy.offsets.T[:, None]
        precisions.append(proxy.quoted.T[:, None] / noise[:, None] ** 2)
    return np.concatenate(terms, axis=-1), np.concatenate(precisions, axis=-1)


def options(system: System, design: Design, states: np.ndarray) -> np.ndarray:
    dated: Any = design.dated
    dates, count, _ = states.shape
    phi = with_derivatives(system.options, states).reshape(dates, 3 * count, *design.nodes.shape)
    weights = dated.option_weights[:, 0] + 1j * dated.option_weights[:, 1]
    sums = -(phi.swapaxes(1, 2) @ weights).real.reshape(dates, len(design.nodes), count, 3, 2, -1)
    sums[:, :, :, 0] += dated.option_offsets[:, :, None]
    error, derivative = np.moveaxis(sums, 4, 0)
    derivative[..., 1:, :] *= derivative[..., :1, :] > 0.1
    derivative[..., 0, :] = np.maximum(derivative[..., 0, :], 0.1)
    vols = ratio(error, derivative) @ dated.mixing.mT[:, :, None]
    return np.moveaxis(vols, 1, 3).reshape(dates, count, 3, -1)


def cds(system: System, design: Design, states: np.ndarray) -> np.ndarray:
    legs = design.dated.cds_weights.swapaxes(0, 1).mT[:, :, None]
    spreads = ratio(*(with_derivatives(system.hazard, states) @ legs))
    spreads[:, :, 0] -= design.dated.cds_targets[:, None]
    return spreads


def with_derivatives(exponent: np.ndarray, states: np.ndarray) -> np.ndarray:
    values = np.exp(-exponent[:, :1] - states[:, :, None] @ exponent[:, 1:])
    return values * np.concatenate([np.ones_like(exponent[:, :1]), -exponent[:, 1:]], axis=1)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide two values that are each followed by their derivatives, by the quotient rule."""
    quotient = top / bottom[..., :1, :]
    quotient[..., 1:, :] -= quotient[..., :1, :] * bottom[..., 1:, :] / bottom[..., :1, :]
    return quotient


def kalman(
    system: System, design: Design, guess: np.ndarray, terms: np.ndarray, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Run the information filter, and return the state and the deviance by date and vector."""
    forms = (terms * precisions[:, :, None]) @ terms.mT
    mean = system.mean
    covariance = system.covariance
    states = []
    deviances = []
    for elapsed, form, around in zip(design.elapsed, forms, guess, strict=True):
        mean, prior = predict(mean, covariance, system.dynamics, elapsed)
        covariance = np.linalg.inv(np.linalg.inv(prior) + form[:, 1:, 1:])
        at_mean = np.column_stack([np.ones(len(mean)), mean - around])[..., None]
        gradient = form @ at_mean
        step = -covariance @ gradient[:, 1:]
        deviance = (at_mean.mT @ gradient + step.mT @ gradient[:, 1:])[:, 0, 0]
        mean, cost = project(mean + step[..., 0], covariance, lambda x: softplus(x, system.widths))
        states.append(mean)
        deviances.append(deviance + cost + np.log(np.linalg.det(prior) / np.linalg.det(covariance)))
    return np.array(states), np.array(deviances)
