"""The coordinates in which NUTS moves, and how they are learnt from the warm-up.

A posterior that leans on a bound is skewed in the logits: a wall on one side and a long tail on the
other, and no one step suits both. So each logit is straightened by Yeo and Johnson's (2000) power
transform, and a dense mass matrix takes what correlation is left.
"""

from typing import Any, NamedTuple

import numpy as np

_POWERS = np.linspace(0.3, 1.7, 15)


class Geometry(NamedTuple):
    """A change of coordinates and a mass matrix.

    The arrays are NumPy's or JAX's, with the parameters on their last axis.
    """

    centre: Any
    width: Any
    power: Any  # 1 leaves the shape alone
    covariance: Any  # in these coordinates

    @classmethod
    def of_normal(cls, centre: np.ndarray, covariance: np.ndarray) -> "Geometry":
        width = np.sqrt(np.diag(covariance))
        return cls(centre, width, np.ones_like(width), covariance / np.outer(width, width))

    def coordinates(self, logits: Any) -> Any:
        xp = logits.__array_namespace__()
        standardised = (logits - self.centre) / self.width
        sign, power = self._sign_and_power(standardised)
        return sign * xp.expm1(power * xp.log1p(sign * standardised)) / power

    def logits(self, coordinates: Any) -> tuple[Any, Any]:
        """Invert `coordinates`, and also return the log of each logit's derivative."""
        xp = coordinates.__array_namespace__()
        sign, power = self._sign_and_power(coordinates)
        size = xp.log1p(power * sign * coordinates) / power
        log_jacobian = xp.log(self.width) + (1 - power) * size
        return self.centre + self.width * sign * xp.expm1(size), log_jacobian

    def transformed(self, logits: Any, gradient: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return points, and the gradients of a potential there, in these coordinates."""
        coordinates = self.coordinates(logits)
        sign, power = self._sign_and_power(coordinates)
        jacobian = np.exp(self.logits(coordinates)[1])
        of_log_jacobian = sign * (1 - power) / (1 + power * sign * coordinates)
        return coordinates, gradient * jacobian - of_log_jacobian

    def _sign_and_power(self, x: Any) -> tuple[Any, Any]:
        sign = x.__array_namespace__().where(x < 0, -1.0, 1.0)
        return sign, 1 + sign * (self.power - 1)


def adapt_geometry(at_mode: np.ndarray, points: np.ndarray, gradients: np.ndarray) -> Geometry:
    """Return the geometry in which the draws and their gradients are most like a normal's.

    This is nutpie's criterion, which for a normal is exact from a few draws. The covariance
    `at_mode` counts as one more draw for each dimension.
    """
    size = points.shape[-1]
    width = np.sqrt((points.var(axis=0) + np.diag(at_mode)) / 2)
    prior_covariance = at_mode / np.outer(width, width)
    prior_moments = np.array([prior_covariance, np.linalg.inv(prior_covariance)])
    candidates = Geometry(points.mean(axis=0), width, _POWERS[:, None, None], None)
    by_power = np.stack(candidates.transformed(points, gradients), axis=1)
    by_power -= by_power.mean(axis=2, keepdims=True)

    def whitened(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the root of the gradients' covariance, and the points' covariance in its units."""
        moments = (samples.mT @ samples + size * prior_moments) / (len(points) + size)
        root = np.linalg.cholesky(moments[..., 1, :, :])
        return root, root.mT @ moments[..., 0, :, :] @ root

    power = np.ones(size)
    chosen = by_power[len(_POWERS) // 2]
    for n in [*range(size)] * 2:
        trials = np.where(np.arange(size) == n, by_power, chosen)
        # This is Fisher's divergence from the best normal, but for constants.
        best = np.sqrt(np.linalg.eigvalsh(whitened(trials)[1])).sum(axis=-1).argmin()
        power[n] = _POWERS[best]
        chosen = trials[best]
    root, covariance = whitened(chosen)
    variances, axes = np.linalg.eigh(covariance)
    half = np.linalg.solve(root.T, axes * variances**0.25)
    return candidates._replace(power=power, covariance=half @ half.T)
