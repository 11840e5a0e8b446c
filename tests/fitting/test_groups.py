"""A panel of many countries is fitted in groups, each of which is one job."""

import pandas as pd
import pytest

import sovjax as sj
from sovjax.fitting import groups, preparation
from tests.fitting.flat_hazard import FlatSpec, flat_countries

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@pytest.fixture(scope="module")
def whole():
    return sj.fit(FlatSpec(), flat_countries())


@pytest.fixture
def shapes(whole, monkeypatch):
    """Fit in groups of two, and list the shape of each problem that is built."""
    monkeypatch.setattr(groups, "_FEW_COUNTRIES", 2)
    monkeypatch.setattr(groups, "_COUNTRIES_PER_JOB", 2)
    built = []

    def build_problem(self, inputs, options):
        batch = sj.ModelSpec.build_problem(self, inputs, options)
        built.append((*batch.problem.quotes, batch.dates.shape[1]))
        return batch

    monkeypatch.setattr(FlatSpec, "build_problem", build_problem)
    return built


def assert_same(fit, expected):
    assert fit.notices == expected.notices
    assert fit.failures == expected.failures
    assert list(fit.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(fit.tables[name], table, rtol=1e-12, atol=0)


def test_groups_share_one_shape_and_give_the_results_of_one_batch(whole, shapes):
    assert list(whole.failures) == ["Unquoted"]
    assert list(whole.left_out["country"]) == ["Mistyped"]
    assert_same(sj.fit(FlatSpec(), flat_countries()), whole)
    assert len(shapes) == 3
    assert len(set(shapes)) == 1


def test_each_group_has_its_own_warm_start(whole, shapes):
    again = sj.fit(FlatSpec(), flat_countries(), start=whole)
    pd.testing.assert_frame_equal(again.parameters, whole.parameters, rtol=1e-6)


def test_a_resumed_run_fits_only_the_unsaved_groups(whole, shapes, tmp_path, monkeypatch):
    monkeypatch.setattr(preparation, "_users_code", lambda spec: [])  # the tests have no package
    with pytest.raises(KeyboardInterrupt), sj.resumable(tmp_path):
        sj.fit(FlatSpec(), flat_countries())
        raise KeyboardInterrupt
    next(tmp_path.glob("*/0-1.zip")).unlink()
    with sj.resumable(tmp_path):
        assert_same(sj.fit(FlatSpec(), flat_countries()), whole)
    assert len(shapes) == 3 + 1
