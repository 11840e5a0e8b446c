"""The simulated countries, which are drawn once so that both devices get the same quotes."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from benchmarks.panels import month_ends
from benchmarks.results import core_count
from sovjax.papers.simulate import TRUTH

PARAMETERS = TRUTH["Brazil"]


class Sample(NamedTuple):
    """Countries that share their dates, parameters, priors and starts, and differ in quotes."""

    folder: Path
    months: int
    starts: int

    def draw(self, countries: int) -> None:
        """Simulate the countries, and save them in the folder."""
        month_ends(self.months).to_pickle(self.folder / "panel.pickle")
        template = self._template()
        simulate = jax.jit(template.simulate)
        first, *keys = jax.random.split(jax.random.key(0), countries)
        drawn = [simulate(PARAMETERS, first)]  # which compiles, so that the threads need not
        with ThreadPoolExecutor(core_count()) as pool:
            drawn += pool.map(lambda key: jax.device_get(simulate(PARAMETERS, key)), keys)
        quotes = {name: np.concatenate([each[name] for each in drawn]) for name in template.quotes}
        np.savez(self.folder / "quotes.npz", **quotes)

    def panel(self) -> pd.DataFrame:
        """Return the one country from which the others take all but their quotes."""
        return pd.read_pickle(self.folder / "panel.pickle")

    def problem(self, countries: int) -> sj.Problem:
        """Return a lane for each of the first `countries`."""
        with np.load(self.folder / "quotes.npz") as saved:
            quotes = {name: saved[name][:countries] for name in saved}
        return self._template()[np.zeros(countries, int)].with_quotes(quotes)

    def _template(self) -> sj.Problem:
        return sj.calibration_problem("cdfx", self.panel(), starts=self.starts)[0]
