import pytest

from benchmarks.precision import float32_error
from benchmarks.pricers import PRICERS


@pytest.mark.slow
@pytest.mark.parametrize("name", PRICERS)
def test_float32_is_as_accurate_as_documented(name):
    assert float32_error(name) < {"vol": 3e-5, "bp": 0.02}[PRICERS[name].unit]
