import os
from pathlib import Path

import jax
import pytest

from sovjax.cli.compiler import favour_compile_time

# Most of the tests' time is compiling. The demo and the notebooks run fully optimised.
favour_compile_time()
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share compiled programs go to the same worker."""
    for item in items:
        fits = {"estimation", "cli"} & set(
            item.path.parts[-3:]
        ) and "real_panels" not in item.fixturenames
        item.add_marker(pytest.mark.xdist_group("fits" if fits else "prices"))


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
