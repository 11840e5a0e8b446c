import jax
import numpy as np

from sovjax.numerics.trig import cos_sin


def test_matches_numpy_to_a_rounding_of_the_angle():
    angles = np.r_[np.linspace(-10, 10, 2001), np.random.default_rng(0).uniform(-1e4, 1e4, 2000)]
    for ours, theirs in zip(cos_sin(angles), (np.cos(angles), np.sin(angles)), strict=True):
        assert np.all(np.abs(ours - theirs) < 5e-16 * (1 + np.abs(angles)))


def test_derivatives():
    angles = np.linspace(-7, 7, 29)
    _, (d_cos, d_sin) = jax.jvp(cos_sin, (angles,), (np.ones(29),))
    np.testing.assert_allclose([d_cos, d_sin], [-np.sin(angles), np.cos(angles)], atol=1e-14)
