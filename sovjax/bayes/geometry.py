"""The coordinates in which NUTS moves, and how they are learnt from the warm-up.

A posterior that leans on a bound is skewed in the logits: a wall on one side and a long tail on the
other, and no one step suits both. So each logit is straightened by Yeo and Johnson's (2000) power
transform, and a dense mass matrix takes what correlation is left.
"""

from typing import Any, NamedTuple

import numpy as np

_POWERS = np.linspace(0.3, 1.7, 15)


class Geometry(NamedTuple):
    """The parameters are on the last axis. The arrays are NumPy's or JAX's."""

    centre: Any
    width: Any
    power: Any  # 1 leaves the shape alone
    covariance: Any  # in these coordinates

    @classmethod
    def of_normal(cls, centre: np.ndarray, covariance: np.ndarray) -> "Geometry":
        width = np.sqrt(np.diag(covariance))
        return cls(centre, width, np.ones_like(width), covariance / np.outer(width, width))

    def coordinates(self, logits: Any) -> Any:
        xp, units = logits.__array_namespace__(), (logits - self.centre) / self.width
        side, power = self._side_and_power(units)
        return side * xp.expm1(power * xp.log1p(side * units)) / power

    def logits(self, coordinates: Any) -> tuple[Any, Any]:
        """And the log of each one's slope in its coordinate."""
        xp, (side, power) = coordinates.__array_namespace__(), self._side_and_power(coordinates)
        size = xp.log1p(power * side * coordinates) / power
        return self.centre + self.width * side * xp.expm1(size), xp.log(self.width) + (
            1 - power
        ) * size

    def moved(self, logits: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the gradients of a potential there, in these coordinates."""
        found = self.coordinates(logits)
        (side, power), slope = self._side_and_power(found), np.exp(self.logits(found)[1])
        return found, gradient * slope - side * (1 - power) / (1 + power * side * found)

    def _side_and_power(self, x: Any) -> tuple[Any, Any]:
        side = x.__array_namespace__().where(x < 0, -1.0, 1.0)
        return side, 1 + side * (self.power - 1)


def learnt(at_mode: np.ndarray, points: np.ndarray, gradients: np.ndarray) -> Geometry:
    """What brings the draws and their gradients nearest to a standard normal's, as in nutpie.

    For a normal that is exact from a few draws. The covariance `at_mode` counts as one more draw
    for each dimension.
    """
    size, width = points.shape[-1], np.sqrt((points.var(axis=0) + np.diag(at_mode)) / 2)
    usual = at_mode / np.outer(width, width)
    guesses = np.array([usual, np.linalg.inv(usual)])
    plain = Geometry(points.mean(axis=0), width, _POWERS[:, None, None], None)
    by_power = np.stack(plain.moved(points, gradients), axis=1)
    by_power -= by_power.mean(axis=2, keepdims=True)

    def matched(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The root of the gradients' covariance, and the points' as it stands in those units."""
        moments = (fields.mT @ fields + size * guesses) / (len(points) + size)
        root = np.linalg.cholesky(moments[..., 1, :, :])
        return root, root.mT @ moments[..., 0, :, :] @ root

    power, chosen = np.ones(size), by_power[len(_POWERS) // 2]
    for n in [*range(size)] * 2:
        trials = np.where(np.arange(size) == n, by_power, chosen)
        # Fisher's divergence from the best normal, but for constants.
        best = np.sqrt(np.linalg.eigvalsh(matched(trials)[1])).sum(axis=-1).argmin()
        power[n], chosen = _POWERS[best], trials[best]
    root, spread = matched(chosen)
    scales, axes = np.linalg.eigh(spread)
    half = np.linalg.solve(root.T, axes * scales**0.25)
    return plain._replace(power=power, covariance=half @ half.T)
