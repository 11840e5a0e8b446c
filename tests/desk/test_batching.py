"""Countries, draws and scenarios share programs, and off the CPU they share calls."""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.desk.batching import map_cases
from sovjax.runner import rows

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
RELEASE = Path(__file__).parents[1] / "release" / "ccba3b3"
BOOKS = pd.DataFrame(
    {
        "country": ["A", "A", "B", "B", "B", "B", "B"],
        "kind": ["bond", "cds", "cds", "bond", "cds", "cds", "bond"],
        "maturity": ["2y", "1y", "10y", "20y", "3y", "5y", "7y"],
        "notional": np.arange(1, 8) * 1e6,
        "coupon_bp": 100,
        "coupon_pct": 5,
    }
)


def scaled_sum(values, scale):
    return scale * jnp.sum(values)


def counting_calls():
    """Patch the runner to act as it does off the CPU, and to count the programs that it calls."""
    return mock.patch.multiple(
        rows, platform=lambda: "gpu", _run_chunk=mock.Mock(wraps=rows._run_chunk)
    )


def test_cases_of_one_shape_take_one_call_and_keep_their_order():
    cases = [[(np.ones(2), 1.0), (np.ones(3), 2.0)], [], [(np.ones(2), x) for x in (3.0, 4.0)]]
    assert map_cases(scaled_sum, cases) == [[2, 6], [], [6, 8]]
    with counting_calls():
        assert map_cases(scaled_sum, cases) == [[2, 6], [], [6, 8]]
        assert rows._run_chunk.call_count == 2


@pytest.mark.thorough
def test_different_books_are_priced_together_as_each_is_alone():
    fit = sj.load(RELEASE / "hazard-curve.json")
    first = fit.diagnostics["country"].iloc[0]

    def twice(table):
        table = table[table["country"] == first]
        return pd.concat([table.assign(country=name) for name in "AB"], ignore_index=True)

    tables = {name: twice(table) for name, table in fit.tables.items()}
    fit = replace(fit, panel=twice(fit.panel), tables=tables)
    with counting_calls():
        together = fit.price(BOOKS)
        assert rows._run_chunk.call_count == 2  # for the fair values, and for the marked ones
    pd.testing.assert_frame_equal(together[:2], fit.price(BOOKS[:2])[:2], rtol=1e-9)
