import pytest

from benchmarks.precision import float32_error
from benchmarks.pricers import PRICERS


@pytest.mark.slow
@pytest.mark.parametrize("name", PRICERS)
def test_float32_is_as_accurate_as_documented(name):
    usual = {"vol": 3e-5, "bp": 0.001}[PRICERS[name].unit]
    assert float32_error(name) < (0.02 if name == "Reserves premium" else usual)
