import numpy as np
import statsmodels.api as sm
from scipy.signal import lfilter

from sovjax.calibration.parameters import Parameter, Space
from sovjax.estimation.inference import infer
from sovjax.estimation.maximum import best_of, climb
from sovjax.numerics.search import Peak
from tests.helpers import approx


def regression(x, y, limits=None):
    """Least squares as a quasi-likelihood that wrongly takes the errors for standard normals."""
    limits = limits or [(-9.0, 9.0)] * x.shape[1]
    limits = [Parameter(f"b{i}", *pair, 1.0) for i, pair in enumerate(limits)]

    def likelihood(b):
        return -((y - x @ b) ** 2) / 2, x.T @ (y - x @ b)

    return infer(likelihood, limits, climb(likelihood, Space.of(limits), np.full(len(limits), 0.1)))


def sample(seed, count=400):
    rng = np.random.default_rng(seed)
    return np.column_stack([np.ones(count), rng.normal(size=count)]), rng.normal(size=count)


def test_errors_match_whites_under_heteroskedasticity():
    x, noise = sample(0, count=4000)
    y = x @ [2.0, -1.0] + 3 * x[:, 1] * noise
    ours, theirs = regression(x, y), sm.OLS(y, x).fit(cov_type="HC1")
    assert ours.estimate.tolist() == approx(theirs.params, abs=1e-3)
    assert ours.std_error.tolist() == approx(theirs.bse, rel=0.03)


def test_errors_allow_for_persistence():
    x, noise = sample(1, count=4000)
    found = regression(x[:, :1], lfilter([1], [1, -0.8], noise))
    assert found.std_error[0] == approx(1 / 0.2 / np.sqrt(4000), rel=0.2)


def test_only_a_free_and_identified_parameter_has_an_error():
    x, noise = sample(2)
    other = np.random.default_rng(3).normal(size=(400, 4))
    design = np.column_stack([x, x[:, 1], other[:, :2], 0 * noise])
    limits = [(-9, 9), (-9, 9), (-9, 9), (0.5, 3), (0.3, 0.3), (-9, 9)]
    found = regression(design, x @ [2.0, 1.0] + noise, limits)
    free = "not identified"
    assert found.status.tolist() == ["ok", free, free, "at bound", "fixed", free]
    assert np.isfinite(found.std_error).tolist() == [True] + [False] * 5
    assert found.estimate[3:5].tolist() == [0.5, 0.3]


def test_no_errors_without_convergence():
    found = infer(None, [Parameter("a", -1, 1, 1)], Peak(np.zeros(1), 0.0, converged=False))
    assert found.status.tolist() == ["not converged"]
    assert np.isnan(found.std_error).all()


def test_the_best_peak_and_the_count_that_agree():
    ends = [(90.0, True), (100.1, False), (100.0, True), (-np.inf, False)]
    best = best_of([Peak(np.zeros(1), *end) for end in ends])
    assert (best.peak.value, best.starts, best.agreed) == (100.0, 4, 2)
