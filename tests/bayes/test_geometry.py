import numpy as np
from scipy.stats import yeojohnson

from sovjax.bayes.geometry import Geometry, adapt_geometry
from tests.helpers import approx, central_differences

SHAPE = Geometry(np.array([1.0, -2.0]), np.array([0.5, 3.0]), np.array([1.6, 0.5]), None)


def test_the_transform_is_yeo_and_johnsons_and_moves_a_gradient():
    points = 3 * np.random.default_rng(0).normal(size=(20, 2))
    coordinates = SHAPE.coordinates(points)
    units = (points - SHAPE.centre) / SHAPE.width
    np.testing.assert_allclose(coordinates.T, list(map(yeojohnson, units.T, SHAPE.power)))
    np.testing.assert_allclose(SHAPE.logits(coordinates)[0], points)

    def potential(at):
        logits, log_jacobian = SHAPE.logits(at)
        return np.sum(logits**4 / 4 - log_jacobian)

    expected = [central_differences(potential, at) for at in coordinates]
    np.testing.assert_allclose(SHAPE.transformed(points, points**3)[1], expected, rtol=1e-4)


def test_a_normal_keeps_its_shape_and_a_skew_is_straightened():
    rng, covariance = np.random.default_rng(0), np.array([[1.0, 0.9], [0.9, 1.0]])
    points = rng.multivariate_normal([0, 0], covariance, 300)
    geometry = adapt_geometry(np.eye(2), points, points @ np.linalg.inv(covariance))
    assert geometry.power == approx([1, 1])
    np.testing.assert_allclose(
        geometry.covariance * np.outer(*[geometry.width] * 2), covariance, atol=0.05
    )

    # The log of an exponential: a parameter whose posterior piles up on its bound.
    logs = np.log(rng.exponential(size=(300, 1)))
    geometry = adapt_geometry(np.eye(1), logs, np.expm1(logs))
    before, after = (
        np.corrcoef(*map(np.ravel, x))[0, 1]
        for x in [(logs, np.expm1(logs)), geometry.transformed(logs, np.expm1(logs))]
    )
    assert before < 0.85 and after > 0.97  # 1 for a normal
