"""A program that was written against a release keeps working, and what it saved keeps opening."""

import re

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from tests.release import record
from tests.release.surface import RELEASES, command_surface, python_surface, recorded

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
# They started a Dask scheduler that anyone on the network could run code on.
REMOVED_FLAGS = {"--coordinator", "--processes", "--process-id", "--lost-after"}
# The changelog names it. A weight of 1 made least-squares models' intervals many times too narrow.
CHANGED_DEFAULTS = {("numpyro_model", "weight"): "None"}
# With bonds, hazard-curve needs no panel.
CHANGED_DEFAULTS |= {
    (x, "panel"): "None" for x in ("fit", "backtest", "calibration_problem", "Fit.update")
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def each_case(having, slow=()):
    return pytest.mark.parametrize(
        ("release", "case"),
        [
            pytest.param(
                release,
                case,
                id=f"{release.name}-{case}",
                marks=[pytest.mark.slow] * (case in slow),
            )
            for release in RELEASES
            for case, figures in recorded(release, "figures").items()
            if having in figures
        ],
    )


def opened(release, case):
    loaders = {"posterior": sj.load_posterior, "backtest": sj.load_backtest}
    return loaders.get(case.partition("-")[0], sj.load)(release / f"{case}.json")


def takes_the_same_calls(old, new):
    """Arguments keep their places and defaults, and any new one is optional."""
    placed = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    added = [argument for argument in new if argument not in old]
    optional = all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    return new[: len(placed)] == placed and all(argument in new for argument in old) and optional


def test_a_broken_call_would_be_caught():
    t, rate = ["t", "POSITIONAL_OR_KEYWORD", None], ["rate", "POSITIONAL_OR_KEYWORD", "0.0"]
    assert takes_the_same_calls([t], [t, rate])
    assert not any(takes_the_same_calls([t, rate], new) for new in ([t], [rate, t]))
    assert not takes_the_same_calls([rate], [rate, t])


@each_release
def test_every_name_takes_the_same_calls(release):
    today = python_surface()
    for name, old in recorded(release, "surface")["python"].items():
        assert name in today
        if isinstance(old, list):
            old = [[x, kind, CHANGED_DEFAULTS.get((name, x), default)] for x, kind, default in old]
            assert takes_the_same_calls(old, today[name]), name
        else:
            assert today[name] == old, name


@each_release
def test_every_command_takes_the_same_flags(release):
    today = command_surface()
    for command, released in recorded(release, "surface")["commands"].items():
        old = {flag: usage for flag, usage in released.items() if flag not in REMOVED_FLAGS}
        assert {flag: today[command].get(flag) for flag in old} == old
        assert not any(new["required"] for flag, new in today[command].items() if flag not in old)


@each_case("summary")
def test_a_saved_result_opens_whole(release, case, tmp_path):
    raw, result = recorded(release, case), opened(release, case)
    for name, columns in (raw["tables"] | {"": raw["panel"]}).items():
        table = result.tables[name] if name else result.panel
        for label, column in columns.items():
            kind = {"date": "datetime64[s]", "number": float}.get(column["type"], object)
            expected = np.array(column["values"], kind)
            np.testing.assert_array_equal(table[label].to_numpy(kind), expected)
    assert result.settings.items() >= raw["settings"].items()
    assert (list(result.warnings), result.failures) == (raw["warnings"], raw["failures"])
    # A summary may gain lines and change its words, but gives the figures that it gave.
    old, new = (
        re.findall(r"(?<![\w.])-?\d[\d.]*(?:e-\d+)?(?![\w.])", text.partition("Warnings")[0])
        for text in (recorded(release, "figures")[case]["summary"], result.summary())
    )
    remaining = iter(new)
    assert len(old) > 5 and all(figure in remaining for figure in old)
    result.save(tmp_path, report=False)
    for name, columns in raw["tables"].items():
        assert list(pd.read_csv(tmp_path / f"{name}.csv")) == list(columns)


def assert_as_recorded(computed, expected, tolerance):
    """Within that share of each column's largest value."""
    for name, old in expected.items():
        assert list(computed[name])[: len(old)] == list(old)
        for label in (label for label, values in old.items() if values is not None):
            size = np.abs(np.nan_to_num(old[label])).max(initial=0)
            if label in ("gap", "usual_gap"):  # differences of values, with their rounding
                size = np.abs(old["value"]).max()
            np.testing.assert_allclose(
                computed[name][label], old[label], 0, tolerance * size + 1e-12, err_msg=label
            )


def without_total(result, tables):
    """Follow the changelog's upgrade step: a fit's table of positions has gained a last row."""
    if not isinstance(result, sj.Fit):
        return tables
    for name in {"price", "positions"} & set(tables):
        *values, total = tables[name]["value"]
        assert total == pytest.approx(sum(values), rel=1e-12)
        tables[name] = {label: column and column[:-1] for label, column in tables[name].items()}
    return tables


@each_case("prices", slow=["cdfx-central-tendency", "cdfx-by-date"])
@pytest.mark.thorough
def test_a_saved_result_prices_as_it_did(release, case):
    expected = recorded(release, "figures")[case]["prices"]
    result = opened(release, case)
    assert_as_recorded(without_total(result, record.prices(result)), expected, 1e-9)


@each_case("risks", slow=["cdfx-central-tendency", "cdfx-by-date", "cdfx-simulated-brazil"])
@pytest.mark.thorough
def test_a_saved_result_has_the_risks_that_it_had(release, case):
    expected = recorded(release, "figures")[case]["risks"]
    result = opened(release, case)
    computed = without_total(result, record.risks(result))
    if release.name == "c57a1c0":
        # Its risks were those of the fair model, and the changelog moved them to the marks.
        for name, old in expected.items():
            assert list(computed[name])[: len(old)] == list(old)
        for label in ("cs01", "jump_to_default"):
            assert computed["positions"][label][0] == pytest.approx(
                expected["positions"][label][0], rel=0.1
            )
    else:
        assert_as_recorded(computed, expected, 1e-7)


@each_case("updated", slow=["cdfx-central-tendency", "cdfx-simulated-brazil"])
@pytest.mark.thorough
def test_a_saved_fit_updates_as_it_did(release, case):
    expected = recorded(release, "figures")[case]["updated"]
    assert_as_recorded(record.updated(opened(release, case), case), expected, 1e-6)
