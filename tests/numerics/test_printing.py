import jax
import numpy as np
import pytest

import sovjax as sj
from tests.helpers import paper_model

RATES = sj.DoubleSquareRoot(0.03, 0.02, 0.007, -0.07)
MODELS = [
    paper_model(),
    sj.FXBarrier(3.5, 5.25, 0.01, 0.15),
    sj.TwoFactorBarrier(3.5, 5.25, 0.01, 0.15, -0.3, RATES),
    sj.ReserveOption(60.1, 144.1, 0.4, 0.008, 0.04, 0.27),
    sj.StrategicDefault(100.0, 60.0, -0.02, 0.24, 0.04, 0.02, 0.4, 0.7),
    sj.HazardCurve(sj.Curve([1.0, 5.0], [0.01, 0.025])),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_a_model_prints_as_the_code_that_makes_it(model):
    again = eval(str(model), {name: getattr(sj, name) for name in sj.__all__})
    jax.tree.map(np.testing.assert_array_equal, again, model)


def test_a_large_batch_is_abridged_and_a_traced_model_prints_too():
    assert "fx=[1, 2, 3, ..., 997, 998, 999]" in str(sj.FXBarrier(np.arange(1, 1000), 2e3, 0, 0.1))
    seen = []
    jax.eval_shape(lambda model: seen.append(str(model)), MODELS[1])
    assert seen[0].startswith("FXBarrier(")
