"""Checks on the programs that sovjax compiles."""

import re
import traceback
from contextlib import contextmanager
from functools import partial
from itertools import starmap
from unittest import mock

import jax
import numpy as np
import pandas as pd

from sovjax.numerics.platform import compiling_for
from sovjax.runner import rows
from sovjax.runner.schedule import shard_rows


def assert_lowers_for_cuda(function, *arguments):
    """`jax.export` itself refuses a host callback, and any call that it cannot keep stable."""
    with compiling_for("gpu"):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call @\w*(callback|lapack)", exported.mlir_module())


@contextmanager
def nothing_compiles_and_batches_lower_for_cuda():
    """Put this around a fit whose shapes are those of one that has been made already."""
    compiled = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):  # from the cache on disk too
            ours = [f for f in traceback.extract_stack() if "/sovjax/" in f.filename]
            compiled.append(f"{details['fun_name']} in {ours[-1].name}: {ours[-1].line}")

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with mock.patch.object(rows, "compiled", wraps=rows.compiled) as asked:
            yield
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled, "\n".join(compiled)
    assert asked.called
    for function, structure, shapes, devices, *_ in {call.args for call in asked.call_args_list}:
        by_row, shared = jax.tree.unflatten(structure, starmap(jax.ShapeDtypeStruct, shapes))
        assert_lowers_for_cuda(partial(shard_rows, function, devices=devices), by_row, *shared)


def a_date_and_a_country_more(panel):
    """Add the last row again a step later, and the first country again without its first row."""
    dates = np.unique(panel["date"])
    later = panel.tail(1).assign(date=dates[-1] + (dates[-1] - dates[-2]))
    copy = panel[panel["country"] == panel["country"].iloc[0]][1:].assign(country="Newland")
    return pd.concat([panel, later, copy], ignore_index=True)
