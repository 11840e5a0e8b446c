import gc
import os
from pathlib import Path

import jax
import pytest

from sovjax.cli.compiler import favour_compile_time
from sovjax.runner import programs

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")
XLA_FLAGS = pytest.StashKey[str]()


def pytest_configure(config):
    # The quick tests spend most of their time compiling, and the slow ones running.
    if config.option.markexpr != "slow":
        favour_compile_time()
    config.stash[XLA_FLAGS] = os.environ.get("XLA_FLAGS", "")
    gc.set_threshold(50_000)  # as the command does
    # The workers, and later runs, share what is compiled.
    jax.config.update("jax_compilation_cache_dir", str(config.rootpath / ".pytest_cache" / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests go to one worker. So do all that run the CDFX filter, or its daily marks."""
    for item in items:
        group = item.module.__name__
        if "home" in item.fixturenames:
            group = "processes"
        elif "small_fit" in item.fixturenames or "small_panel" in vars(item.module):
            group = "filter"
        elif item.path.parent.name in ("desk", "release"):
            group = "marks"
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("SOVJAX_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(autouse=True)
def first_flags(pytestconfig, monkeypatch):
    """A command that ran in this process may have set others, which workers would inherit."""
    monkeypatch.setenv("XLA_FLAGS", pytestconfig.stash[XLA_FLAGS])


@pytest.fixture(autouse=True)
def room_to_compile():
    """XLA aborts when its programs have mapped as many regions of memory as Linux allows."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 45_000:
        programs._compile.cache_clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def real_panels():
    """The folder of vendor-owned panels, which is not part of the project."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SOVJAX_DATA", beside)) / "panels"
    if not folder.is_dir():
        pytest.skip("the real market data are absent")
    return folder


@pytest.fixture(scope="session")
def small_fit():
    import sovjax as sj
    from tests.helpers import small_panel

    return sj.fit("cdfx", small_panel("Mexico", "Brazil"))
