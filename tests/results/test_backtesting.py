from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_1samp
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.fitting.backtest.scoring import diebold_mariano, scores
from tests import simulated
from tests.fitting.flat_hazard import FlatSpec
from tests.helpers import approx, small_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


def with_options():
    spot = 3 * np.exp(0.02 * np.random.default_rng(0).normal(size=64).cumsum())
    return small_panel().assign(fx=spot, local_1y_pct=12.0), {"starts": 1}


def with_spreads(**options):
    rows = simulated.market().tail(330)
    level = 60 * rows["fx"] + np.random.default_rng(0).normal(size=330).cumsum()
    return rows.assign(cds_1y_bp=level / 2, cds_3y_bp=0.8 * level, cds_5y_bp=level), options


CASES = {
    "hazard-curve": lambda: (simulated.cds_panel(40), {}),
    "strategic-default": lambda: (simulated.equity_panel(count=200), {}),
    "reserves": lambda: (simulated.reserves_panel(), {"window": 3}),
    "cdfx": with_options,
    "fx-barrier": with_spreads,
    "two-factor": lambda: with_spreads(refit_every=130),
}
OF_CURVES = {"hidden tenor", "hidden short tenor", "next date"}
OF_MODELS = OF_CURVES | {"hidden quotes", "hidden short tenor, fair model"}
TESTS = {
    "hazard-curve": OF_CURVES,
    "strategic-default": {"hidden quotes", "next date"},
    "reserves": {"next date"},
    "cdfx": OF_MODELS | {"hedge", "hidden long option"},
    # The five-year CDS alone cannot place a barrier, so no short tenor is predicted.
    "fx-barrier": {"hidden quotes", "hidden tenor", "next date", "next date, given the index"},
    "two-factor": OF_MODELS,
}
each_model = pytest.mark.parametrize(
    "model",
    [pytest.param(name, marks=[pytest.mark.slow] * (n > 1)) for n, name in enumerate(CASES)],
)


@each_model
def test_changing_the_future_changes_no_earlier_prediction(model):
    panel, options = CASES[model]()
    cut = panel["date"].iloc[int(0.9 * len(panel))]
    numbers, later = panel.select_dtypes("number"), (panel["date"] > cut).to_numpy()[:, None]
    changed = panel.assign(**numbers * np.where(later, 1.1, 1))
    first, second = (sj.backtest(model, rows, **options).predictions for rows in (panel, changed))
    assert set(first["test"]) == TESTS[model] and (first["origin"] <= first["date"]).all()
    earlier = (table[table["date"] <= cut] for table in (first, second))
    pd.testing.assert_frame_equal(*earlier, rtol=1e-6, atol=1e-6)
    assert not np.allclose(first["predicted"].tail(3), second["predicted"].tail(3))


@each_model
def test_an_update_keeps_the_earlier_dates_and_prices_the_later(model, tmp_path):
    (panel, options), count = CASES[model](), -6
    options.pop("refit_every", None)
    sj.fit(model, panel[:count], **options).save(tmp_path, report=False)
    earlier = sj.load(tmp_path)
    later = earlier.update(panel[count:])
    unchanged = later.fitted[: len(earlier.fitted)]
    pd.testing.assert_frame_equal(unchanged, earlier.fitted)
    assert later.states["date"].iloc[-1] == panel["date"].iloc[-1]
    assert later.default_probabilities["default_5y"].iloc[-1] == approx(
        later.pricer(marked=model != "reserves").default_probability(5.0)
    )
    if model in ("cdfx", "two-factor", "strategic-default"):
        pd.testing.assert_frame_equal(later.parameters, earlier.parameters)
    else:
        pd.testing.assert_frame_equal(
            later.states, sj.fit(model, panel, **options).states, rtol=1e-6
        )


def test_a_tenor_that_the_model_requires_is_hidden_only_on_request():
    spec, panel = FlatSpec(), simulated.cds_panel(36)
    spec.requires = {"cds_5y_bp": "the five-year spread"}
    assert sj.backtest(spec, panel).notices == ()
    asked = sj.backtest(spec, panel, hide_tenor="5y")
    assert [notice.code for notice in asked.notices] == ["hidden_tenors_untested"]


def test_an_origin_that_has_no_fit_is_named():
    panel = simulated.equity_panel(count=200)
    panel.loc[:60, "spread_bp"] = np.nan
    result = sj.backtest("strategic-default", panel.drop(columns="debt_to_gdp_pct"))
    assert any(
        f"nothing is predicted from {panel['date'][31]:%Y-%m-%d}" in x for x in result.warnings
    )


def test_a_hidden_quote_is_not_seen_by_its_own_prediction():
    panel, last = simulated.equity_panel(count=200), []
    for spread in (300.0, 900.0):
        panel.loc[199, "spread_bp"] = spread
        last.append(sj.backtest("strategic-default", panel).predictions.tail(2))
    assert last[0]["predicted"].tolist() == last[1]["predicted"].tolist()
    row = sj.backtest("strategic-default", panel[:-1]).scores.set_index("test").loc["hidden quotes"]
    assert row["rms"] < 8  # the noise is 5 bp, and the last quote's is in its gap


def test_the_command_writes_its_scores_and_report(tmp_path):
    simulated.cds_panel(40).to_csv(tmp_path / "cds.csv", index=False)
    command = [
        "backtest",
        "hazard-curve",
        str(tmp_path / "cds.csv"),
        "--out",
        str(tmp_path / "out"),
    ]
    result = CliRunner().invoke(app, [*command, "--hide-tenor", "3y"], catch_exceptions=False)
    table = pd.read_csv(tmp_path / "out" / "backtest.csv")
    assert " ".join(table) == (
        "country test series count rms baseline baseline_rms p_value flat_curve_rms prior_rule_rms"
    )
    row = table.query("test == 'hidden tenor' and series == 'cds_5y_bp'").iloc[0]
    panel = simulated.cds_panel(40)
    assert row["flat_curve_rms"] == approx(
        ((panel["cds_5y_bp"] - panel["cds_1y_bp"]) ** 2).mean() ** 0.5
    )
    assert sj.load_backtest(tmp_path / "out").summary() in result.stdout
    assert "Backtest of hazard-curve" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, sj.FitError, "needs over 32 dates"),
        ({"hide_tenor": "long"}, sj.InputError, "Give a tenor"),
        ({"refit_every": 0}, sj.InputError, "Give a whole number"),
    ],
)
def test_what_cannot_be_tested_says_why(options, error, message):
    with pytest.raises(error, match=message):
        sj.backtest("strategic-default", simulated.equity_panel(count=31), **options)


def test_the_p_value_is_students_for_independent_losses_and_allows_for_persistent_ones():
    rng = np.random.default_rng(0)
    losses = rng.normal(0.04, 1, 2000)
    assert diebold_mariano(losses) == approx(ttest_1samp(losses, 0).pvalue, abs=0.01)
    smooth = (np.convolve(rng.normal(size=405), np.ones(6), "valid") for _ in range(300))
    assert 0.02 < np.mean([diebold_mariano(losses) < 0.05 for losses in smooth]) < 0.11


def test_the_baseline_is_the_rule_that_did_best():
    columns = {"date": range(4), "market": 0.0, "predicted": [1.0, -1, 1, -1], "last_quote": 3.0}
    table = pd.DataFrame(columns).assign(test="a", series="b", past_mean=2.0)
    table = table.assign(
        **dict.fromkeys(["last_gap", "flat_curve", "line", "regression", "no_hedge"], np.nan)
    )
    assert scores(table).iloc[0][["rms", "baseline", "baseline_rms"]].tolist() == [
        1,
        "past mean",
        2,
    ]


def test_a_saved_backtest_opens():
    saved = sj.load_backtest(Path(__file__).parents[1] / "release" / "earlier" / "backtest_1.json")
    recorded = saved.scores.drop(columns="country")
    pd.testing.assert_frame_equal(scores(saved.predictions)[recorded.columns], recorded)
