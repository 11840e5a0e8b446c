import pickle
from functools import partial

import jax
import numpy as np
import pytest

import sovjax as sj
from sovjax.fitting.likelihood import default_curves
from sovjax.runner import programs
from sovjax.runner.rows import map_rows


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """An empty cache, and a list that grows with each function that is traced for it."""
    before, made, export = jax.config.jax_compilation_cache_dir, [], jax.export.export
    monkeypatch.setattr(jax.export, "export", lambda f: made.append(f) or export(f))
    # The other tests keep their compiled programs.
    monkeypatch.setattr(programs, "_compile", programs.lru_cache(programs._compile.__wrapped__))
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield made
    jax.config.update("jax_compilation_cache_dir", before)


def as_a_new_run(size=4, hazard=0.02):
    programs._compile.cache_clear()
    model = sj.FXBarrier(*(np.full(4, x) for x in (1.0, 1e6, 0.0, 0.1, 0.4, hazard)))
    curves = map_rows(default_curves, model, size=size)
    np.testing.assert_allclose(curves[0], 1 - np.exp(-hazard * np.arange(1, 11)))


def test_a_trace_serves_later_runs_unless_it_is_damaged_or_stale(traces, tmp_path, monkeypatch):
    as_a_new_run()
    as_a_new_run(hazard=0.05)
    assert len(traces) == 1
    (saved,) = (tmp_path / "sovjax-traces").iterdir()
    saved.write_bytes(saved.read_bytes()[:-200])
    as_a_new_run()
    assert len(traces) == 2
    monkeypatch.setattr("sovjax.runner.checkpoint.code_digest", lambda: "another version")
    monkeypatch.setattr(programs, "_MOST_TRACES", 2)
    as_a_new_run()
    as_a_new_run(size=2)
    assert len(traces) == 4 and len(list(saved.parent.iterdir())) == 2


def test_a_trace_needs_no_pickle_and_is_used_only_if_private(traces, tmp_path, monkeypatch):
    as_a_new_run()
    with monkeypatch.context() as patch:
        patch.delattr(pickle, "loads")
        as_a_new_run()
    assert len(traces) == 1
    monkeypatch.setattr(programs, "unpack", lambda _: pytest.fail("A shared trace was read."))
    for folder in (tmp_path, tmp_path / "sovjax-traces"):
        folder.chmod(0o777)
        as_a_new_run()
        folder.chmod(0o700)


def _scaled(rows, by):
    return by * rows


def test_a_function_that_is_not_ours_is_never_saved(traces):
    assert map_rows(partial(_scaled, by=3.0), np.ones(2), size=2).tolist() == [3, 3]
    assert not traces
    assert not programs._is_fingerprinted(
        programs.HashablePartial(default_curves, (lambda: 1,), ())
    )


def test_the_users_flags_prevail(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "")
    assert programs.compiler_options()["xla_backend_optimization_level"] == 1
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=3")
    assert "xla_backend_optimization_level" not in programs.compiler_options()
