import io
import json
import zipfile
from collections import OrderedDict

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.fitting.likelihood import Estimate
from sovjax.notices import recording, warn
from sovjax.runner.checkpoint import fingerprint
from sovjax.runner.jobs import checkpointed, map_jobs
from sovjax.runner.packing import pack, unpack


def squares(folder, identity="same", stop_at=None):
    """Return the results, and the jobs that had to run."""
    ran = []

    def job(n):
        if n == stop_at:
            raise KeyboardInterrupt
        ran.append(n)
        return n * n

    with sj.resumable(folder), checkpointed(identity):
        return map_jobs(job, range(5), "Squaring", at_once=1), ran


@pytest.fixture
def interrupted(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        squares(tmp_path, stop_at=4)
    return tmp_path


def test_a_run_resumes_and_then_clears_up(interrupted):
    assert squares(interrupted) == ([0, 1, 4, 9, 16], [4])
    assert list(interrupted.iterdir()) == []


def test_another_run_reuses_nothing_and_removes_nothing(interrupted):
    assert squares(interrupted, "other")[1] == [0, 1, 2, 3, 4]
    assert squares(interrupted)[1] == [4]


def test_a_damaged_job_is_done_again(interrupted):
    _, cut, flipped, _ = sorted(interrupted.glob("*/*.zip"))
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes().replace(b", 4, ", b", 5, "))
    assert squares(interrupted) == ([0, 1, 4, 9, 16], [1, 2, 4])


def test_an_unwritable_folder_costs_only_a_warning(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(sj.DataWarning, match="could not be saved"):
        assert squares(tmp_path / "file")[0] == [0, 1, 4, 9, 16]


@pytest.mark.parametrize("shared", [".", "run-*"])
def test_jobs_that_others_could_have_written_are_not_used(interrupted, shared):
    (interrupted if shared == "." else next(interrupted.glob(shared))).chmod(0o777)
    with pytest.warns(sj.DataWarning, match="others can write to"):
        assert squares(interrupted)[1] == [0, 1, 2, 3, 4]


def test_equal_runs_at_once_neither_share_nor_remove_each_others_jobs(tmp_path):
    with sj.resumable(tmp_path), checkpointed("same"):
        map_jobs(lambda n: n * n, range(5), "Squaring")
        assert squares(tmp_path)[1] == [0, 1, 2, 3, 4]
        assert len(list(tmp_path.glob("*/*.zip"))) == 5
    assert list(tmp_path.iterdir()) == []


def test_saved_jobs_give_their_warnings_again(tmp_path):
    def run(job):
        with sj.resumable(tmp_path), checkpointed():
            map_jobs(job, "ab", "Warning")
            raise KeyboardInterrupt

    def warn_of(name):
        warn("slow", "it is slow.", sj.ConvergenceWarning, country=name, dates=["2020-01-02"])

    for job in (warn_of, None):
        with (
            recording() as notices,
            pytest.warns(sj.ConvergenceWarning) as given,
            pytest.raises(KeyboardInterrupt),
        ):
            run(job)
        assert [str(warning.message) for warning in given] == ["a: it is slow.", "b: it is slow."]
        assert [(n.country, n.code, n.dates) for n in notices] == [
            (name, "slow", ("2020-01-02",)) for name in "ab"
        ]


def test_the_fingerprint_sees_each_value_but_not_its_line():
    table = pd.DataFrame({"date": pd.date_range("2020", periods=2000), "fx": 1.0})
    nudged = table.assign(fx=np.where(table.index == 1000, 1 + 1e-15, 1))
    others = [nudged, table.rename(columns={"fx": "cpi"}), table[::-1], [table], {"a": table}]
    assert len({fingerprint(value) for value in (table, *others)}) == 6
    assert fingerprint(table.set_axis(table.index + 7)) == fingerprint(table)


def test_results_survive_packing():
    dates = pd.DatetimeIndex(["2020-01-01", "2020-02-03", None], name="date")
    columns = {"x": [0.1, np.nan, np.inf], "n": [1, 2, 3], "ok": True, "name": ["é", None, "=1"]}
    table = pd.DataFrame(columns | {"mixed": [1.5, "a", dates[0]], "when": dates}, dates)
    record = Estimate(np.array([1 / 3, -0.0]), np.float64(np.pi), True, None, None, None, None)
    whole, empty, column, again, others = unpack(
        pack([table, table[:0], table["when"], record, OrderedDict(b=(None, -np.inf), a={1: "x"})])
    )
    pd.testing.assert_frame_equal(whole, table, check_exact=True)
    pd.testing.assert_frame_equal(empty, table[:0])
    pd.testing.assert_series_equal(column, table["when"])
    assert (repr(again), again.values.tobytes()) == (repr(record), record.values.tobytes())
    assert others == OrderedDict(b=(None, -np.inf), a={1: "x"})


def test_unpacking_builds_none_but_our_own_records():
    file, outline = io.BytesIO(), json.dumps(["record", "platform", "uname_result", 1])
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("outline", outline)
        archive.writestr("arrays", b"")
    with pytest.raises(TypeError, match="not one of sovjax's"):
        unpack(file.getvalue())
