"""The CDFX likelihood by sovjax's own iterated filter, in vectorised NumPy.

Against it, a ratio is what JAX gains and the method does not. It is also a twin in the tests.
"""

import numpy as np

from benchmarks.numpy_filter import System, predict, project, softplus, system_of
from sovjax.calibration.cdfx.design import Design


def log_likelihood(vectors: np.ndarray, design: Design, sweeps: int = 2) -> np.ndarray:
    """That of each row of `vectors`, for a design made `for_numpy`."""
    system = system_of(vectors, design)
    states = np.zeros((len(design.elapsed), len(vectors), 2))
    states, _ = kalman(system, design, states, *stand_ins(system, design))
    precisions = np.hstack([design.option_precision, design.cds_precision])[:, None]
    precisions = precisions / system.noise**2
    for _ in range(sweeps):
        terms = np.concatenate([f(system, design, states) for f in (options, cds)], axis=-1)
        states, deviance = kalman(system, design, states, terms, precisions)
    constants = np.log(np.where(precisions > 0, precisions / (2 * np.pi), 1)).sum(axis=-1)
    return design.real @ (constants - deviance) / 2


# These three give dates x vectors x (the residual, its slopes in v and z) x observations.


def stand_ins(system: System, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """And their precisions."""
    by_tenor = system.options.real.reshape(-1, 3, *design.nodes.shape), system.hazard[:, :, None]
    terms, precisions = [], []
    for proxy, exponent, noise in zip(
        design.proxies, by_tenor, system.noise.T[[0, -1]], strict=True
    ):
        terms.append(np.moveaxis((exponent[..., None, :] @ proxy.weights)[..., 0, :], -1, 0))
        terms[-1][:, :, 0] -= proxy.offsets.T[:, None]
        precisions.append(proxy.quoted.T[:, None] / noise[:, None] ** 2)
    return np.concatenate(terms, axis=-1), np.concatenate(precisions, axis=-1)


def options(system: System, design: Design, states: np.ndarray) -> np.ndarray:
    dated, (dates, count, _) = design.dated, states.shape
    phi = with_slopes(system.options, states).reshape(dates, 3 * count, *design.nodes.shape)
    weights = dated.option_weights[:, 0] + 1j * dated.option_weights[:, 1]
    sums = -(phi.swapaxes(1, 2) @ weights).real.reshape(dates, len(design.nodes), count, 3, 2, -1)
    sums[:, :, :, 0] += dated.option_offsets[:, :, None]
    error, slope = np.moveaxis(sums, 4, 0)
    slope[..., 1:, :] *= slope[..., :1, :] > 0.1
    slope[..., 0, :] = np.maximum(slope[..., 0, :], 0.1)
    vols = ratio(error, slope) @ dated.mixing.mT[:, :, None]
    return np.moveaxis(vols, 1, 3).reshape(dates, count, 3, -1)


def cds(system: System, design: Design, states: np.ndarray) -> np.ndarray:
    legs = design.dated.cds_weights.swapaxes(0, 1).mT[:, :, None]
    spreads = ratio(*(with_slopes(system.hazard, states) @ legs))
    spreads[:, :, 0] -= design.dated.cds_targets[:, None]
    return spreads


def with_slopes(exponent: np.ndarray, states: np.ndarray) -> np.ndarray:
    values = np.exp(-exponent[:, :1] - states[:, :, None] @ exponent[:, 1:])
    return values * np.concatenate([np.ones_like(exponent[:, :1]), -exponent[:, 1:]], axis=1)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Of two values, each followed by its slopes."""
    found = top / bottom[..., :1, :]
    found[..., 1:, :] -= found[..., :1, :] * bottom[..., 1:, :] / bottom[..., :1, :]
    return found


def kalman(
    system: System, design: Design, guess: np.ndarray, terms: np.ndarray, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The information filter: by date and vector, the state and the deviance."""
    forms = (terms * precisions[:, :, None]) @ terms.mT
    mean, covariance, states, deviances = system.mean, system.covariance, [], []
    for elapsed, form, around in zip(design.elapsed, forms, guess, strict=True):
        mean, prior = predict(mean, covariance, system.dynamics, elapsed)
        covariance = np.linalg.inv(np.linalg.inv(prior) + form[:, 1:, 1:])
        at_mean = np.column_stack([np.ones(len(mean)), mean - around])[..., None]
        pull = form @ at_mean
        step = -covariance @ pull[:, 1:]
        deviance = (at_mean.mT @ pull + step.mT @ pull[:, 1:])[:, 0, 0]
        mean, cost = project(mean + step[..., 0], covariance, lambda x: softplus(x, system.widths))
        states.append(mean)
        deviances.append(deviance + cost + np.log(np.linalg.det(prior) / np.linalg.det(covariance)))
    return np.array(states), np.array(deviances)
