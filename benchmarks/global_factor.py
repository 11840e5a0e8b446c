"""The global-factor model beside statsmodels, and its cost as the countries grow."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

import sovjax as sj
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds, median_seconds, on_one_core, seconds_of

WEEKS = 1040
WEEK = 5 / 261  # in years


def simulated_panel(countries: int, weeks: int, missing: float, seed: int = 0) -> pd.DataFrame:
    """Return simulated five-year spreads by week and country, with a share of them `missing`."""
    rng = np.random.default_rng(seed)
    loadings = rng.uniform(0.2, 0.5, countries)
    vols = rng.uniform(0.12, 0.3, countries)
    moves = loadings * rng.normal(size=(weeks, 1)) + vols * rng.normal(size=(weeks, countries))
    levels = np.cumsum(moves, axis=0) * WEEK**0.5
    spreads = 150 * np.exp(levels - levels.mean(axis=0))
    spreads[rng.random(spreads.shape) < missing] = np.nan
    dates = pd.date_range("2003-01-01", periods=weeks, freq="7D", name="date")
    names = pd.Index([f"Country {n}" for n in range(countries)], name="country")
    return pd.DataFrame(spreads, dates, names)


def long_panel(spreads: pd.DataFrame) -> pd.DataFrame:
    table = spreads.melt(value_name="cds_5y_bp", ignore_index=False).reset_index()
    return table.assign(usd_5y_pct=3.0)


class RandomWalks(MLEModel):
    """The same model in statsmodels: a state for each country's log spread, from a flat prior."""

    def __init__(self, log_spreads: np.ndarray) -> None:
        count = log_spreads.shape[1]
        super().__init__(log_spreads, count, initialization="diffuse")
        self["design"] = self["transition"] = self["selection"] = np.eye(count)
        # Its quickest filter for this model.
        self.ssm.filter_univariate = True

    def update(self, params: np.ndarray, **options: object) -> None:
        loadings, vols = np.split(super().update(params, **options), 2)
        self["state_cov"] = WEEK * (np.outer(loadings, loadings) + np.diag(vols**2))

    def constant(self) -> float:
        """Return what statsmodels adds to the log likelihood for each series' first value."""
        return -self.k_endog * np.log(2 * np.pi) / 2


class Changes(MLEModel):
    """With no cell missing, the changes need only one state, which statsmodels runs far faster."""

    def __init__(self, log_spreads: np.ndarray) -> None:
        super().__init__(np.diff(log_spreads, axis=0), 1)
        self["selection"] = self["state_cov"] = np.ones((1, 1))
        self.initialize_known(np.zeros(1), np.ones((1, 1)))

    def update(self, params: np.ndarray, **options: object) -> None:
        loadings, vols = np.split(super().update(params, **options), 2)
        self["design"] = WEEK**0.5 * loadings[:, None]
        self["obs_cov"] = WEEK * np.diag(vols**2)

    def constant(self) -> float:
        return 0.0


def problem_of(spreads: pd.DataFrame) -> sj.Problem:
    """Return it with no priors, so that both sides maximise the likelihood itself."""
    panel = long_panel(spreads)
    return sj.calibration_problem("global-factor", panel, priors="none", keep="all")[0]


def beside_statsmodels(missing: float, peer: type[RandomWalks | Changes]) -> Row:
    spreads = simulated_panel(30, WEEKS, missing)
    problem = problem_of(spreads)
    compiling = compile_seconds(partial(sj.calibrate, problem))
    ours = median_seconds({"ours": partial(sj.calibrate, problem)}, rounds=3)["ours"]
    model = peer(np.log(spreads.to_numpy()))
    start = [problem.start[f"{x}/{name}"][0] for name in ("loading", "own_vol") for x in spreads]
    fits = []
    options = {"disp": False, "maxiter": 500, "return_params": True, "cov_type": "none"}
    theirs = seconds_of(lambda: fits.append(model.fit(np.array(start), **options)))
    return Row(
        f"global-factor: 30 countries x {WEEKS:,} weeks, {missing:.0%} missing",
        ours,
        "s",
        f"statsmodels, with {model.k_states} states" if missing else "statsmodels, on changes",
        theirs,
        at_least=10,
        our_accuracy=f"log likelihood {sj.calibrate(problem).log_likelihood[0]:.4f}",
        their_accuracy=f"{model.loglike(fits[0]) - model.constant():.4f}",
        compile_seconds=compiling,
    )


def as_countries_grow() -> Row:
    jobs = {
        n: partial(sj.calibrate, problem_of(simulated_panel(n, WEEKS, 0.05))) for n in (30, 300)
    }
    compiling = [compile_seconds(job) for job in jobs.values()][-1]
    few, many = median_seconds({str(n): job for n, job in jobs.items()}, rounds=3).values()
    work = f"global-factor: 300 countries x {WEEKS:,} weeks"
    return Row(work, many, "s", "30 countries", few, at_most=10, compile_seconds=compiling)


def measure() -> Iterator[Row]:
    on_one_core()
    yield as_countries_grow()
    yield beside_statsmodels(0.0, Changes)
    yield beside_statsmodels(0.05, RandomWalks)


if __name__ == "__main__":
    print_rows(measure())
