"""The CDFX prior: its formulas, its weight, and that every command uses the same one."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density

import sovjax as sj
from benchmarks.estimate_priors import month_ends
from benchmarks.unquoted import currency_scores, fits
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.recipes.cdfx.country_prior import likelihood_weight
from sovjax.recipes.cdfx.variants import BASIC
from tests.helpers import approx, central_differences, small_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
VALUES = {name: TRUTH["Mexico"][name] for name in BASIC.names}
ALL = ["cds_curve", "vol_curve", "devaluation", "long_run_intensity", "long_run_variance"]


def short_panel():
    """Return the one-month smile and the five-year CDS, in the shape of a whole `small_panel`."""
    panel = small_panel("Mexico")
    return pd.concat(
        [panel.assign(**dict.fromkeys(panel.filter(like="_1y_"), np.nan)), small_panel()]
    )


def log_prior(only, values, **priors):
    chosen = dict.fromkeys([*ALL, *BASIC.names], "none")
    chosen = {name: prior for name, prior in chosen.items() if name not in only} | priors
    problem, _ = sj.calibration_problem("cdfx", short_panel(), priors=chosen)
    return np.asarray(problem.log_prior(values)), problem._data.prior


def test_the_vol_prior_is_on_the_pricers_vols():
    densities, prior = log_prior(["vol_curve"], VALUES)
    prior = jax.tree.map(lambda field: np.asarray(field)[0], prior)
    model = BASIC.pricer(VALUES, (prior.vols**2, 0.0), 0.4)
    constant, (on_v, on_z) = model.spread_loadings(5.0)
    floor = 0.05 * prior.hazards
    z = floor * np.logaddexp(0, (prior.hazards - constant - on_v * model.v) / floor) / on_z
    model = BASIC.pricer(VALUES, (prior.vols**2, z), 0.4)
    short, long = (np.log(model.implied_vol(0.0, t)) for t in (1 / 12, 1.0))
    expected = prior.vol_curve.log_density(long - prior.vol_elasticity * short)
    assert expected < -0.01 and densities[0] == approx(expected, rel=0.02)
    assert densities[1] == 0  # Brazil quotes the one-year vol


def test_the_cds_prior_prefers_a_rising_curve_unless_the_short_end_is_quoted():
    rising, falling = (
        log_prior(["cds_curve"], VALUES | {"kappa_z": kappa, "beta": 0.05, "theta_z": 1e-3})[0]
        for kappa in (-0.3, 1.0)
    )
    assert rising[0] > falling[0] + 2 and rising[1] == falling[1] == 0


def test_the_devaluations_prior_holds_ninety_percent_in_the_range_given():
    jumps = np.linspace(0, 2, 401)
    problem, _ = sj.calibration_problem(
        "cdfx", short_panel(), priors=dict.fromkeys(ALL, "none") | {"devaluation": (0.2, 0.5)}
    )
    density = np.exp([problem.log_prior(VALUES | {"jump_mean": x})[0] for x in jumps])
    falls = -np.expm1(VALUES["jump_variance"] / 2 - jumps)
    ends = np.interp([0.05, 0.95], density.cumsum() / density.sum(), falls)
    assert ends == approx([0.2, 0.5], abs=0.01)


def test_the_priors_gradient_matches_differences():
    problem, _ = sj.calibration_problem("cdfx", short_panel())

    def density(vector):
        return problem.log_prior(dict(zip(VALUES, vector, strict=True)))[0]

    point = np.array(list(VALUES.values()))
    gradient = jax.jit(jax.grad(density))(point)
    np.testing.assert_allclose(gradient, central_differences(density, point), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("options", [{"as_published": True}, {"priors": "none"}])
def test_the_prior_can_be_zero(options):
    problem, _ = sj.calibration_problem("cdfx", short_panel(), **options)
    assert not np.any(problem.log_prior(VALUES))


def test_the_weight_is_one_for_independent_errors_and_falls_as_they_persist():
    def weight(**half_lives):
        panel = simulate_country("Mexico", 1, truth=TRUTH["Mexico"] | half_lives)[0]
        return likelihood_weight(panel.set_index("date").filter(regex="^(atm|rr|bf).*_1m|cds_5y"))

    persistent = [weight(option_error_half_life_days=days) for days in (14, 120)]
    assert weight() == 1 > persistent[0] > 2 * persistent[1]


@pytest.mark.slow
def test_the_sampler_has_the_density_that_the_fit_maximises():
    panel = short_panel().query("country == 'Mexico'")
    problem, _ = sj.calibration_problem("cdfx", panel, weight=0.2)
    model = sj.numpyro_model("cdfx", panel, weight=0.2)
    sampled = jax.jit(lambda values: log_density(model, (), {}, values)[0])
    gaps = [
        sampled(values) - (problem.log_prior(values) + 0.2 * problem.log_likelihood(values))[0]
        for values in (VALUES, {name: 1.2 * value for name, value in VALUES.items()})
    ]
    assert gaps[0] == approx(gaps[1], abs=1e-8)


@pytest.mark.slow
def test_a_fit_is_at_the_peak_of_its_priors_and_weighted_likelihood():
    options = {"starts": 1, "weight": 0.05}
    fit = sj.fit("cdfx", short_panel(), **options)
    problem, _ = sj.calibration_problem("cdfx", short_panel(), **options)
    table = fit.parameters.pivot(index="country", columns="parameter", values="estimate")
    best = {name: table.loc[["Mexico", "Brazil"], name].to_numpy() for name in VALUES}

    def objective(values):
        return np.asarray(
            problem.log_prior(values) + problem.weight * problem.log_likelihood(values)
        )

    for name in ("kappa_v", "kappa_z_physical", "theta_z", "jump_mean"):
        for factor in (0.99, 1.01):
            assert np.all(objective(best | {name: factor * best[name]}) < objective(best))
    assert fit.diagnostics["log_likelihood"].tolist() == approx(problem.log_likelihood(best))
    assert fit.diagnostics["priors"].tolist() == [", ".join(ALL), ", ".join(ALL[2:])]
    summary = fit.summary()
    assert re.search(r"Weight of the likelihood +0.05 +0.05", summary)
    assert all(f"- {name}: " in summary for name in ALL) and "No real-world default" in summary
    derived = fit.tables["derived"].dropna()
    assert len(derived) == 8 and derived["value"].between(derived["q05"], derived["q95"]).all()


@pytest.mark.slow
def test_real_smiles_give_a_believable_long_vol_devaluation_and_long_run(real_panels):
    whole = month_ends(real_panels / "curves_monthly.csv")
    seen = whole.drop(columns=["cds_1y_bp", "cds_3y_bp", "atm_3m_pct", "atm_1y_pct"])
    scores = pd.DataFrame(
        [currency_scores(x, whole) for x in fits("cdfx", seen, real_panels.parent)]
    )
    assert scores["1Y vol, RMS"].max() <= 2 and scores["devaluation value"].between(0.1, 0.8).all()
    assert scores["long run over mean"].between(0.5, 2).all()
    assert (scores["explained_cds"] > 0.85).all() and (scores["explained_options"] > 0.9).all()
