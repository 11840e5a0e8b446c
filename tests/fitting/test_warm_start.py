import numpy as np
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from tests.helpers import approx, small_panel
from tests.problems import run
from tests.release.surface import RELEASES

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


def test_an_earlier_fit_replaces_the_starts_unless_they_are_asked_for(small_fit):
    problem, _ = sj.calibration_problem("cdfx", small_panel().head(60), start=small_fit)
    earlier = small_fit.parameters.query("country == 'Brazil' and status == 'ok'")
    for row in earlier.itertuples():
        assert problem.start[row.parameter] == approx([row.estimate], rel=0.02)
    assert problem._starts.shape[1] == 1 and len(earlier) > 8
    assert (
        sj.calibration_problem("cdfx", small_panel(), start=small_fit, starts=2)[0]._starts.shape[1]
        == 3
    )


@pytest.mark.slow
def test_the_command_starts_from_a_saved_fit(small_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_fit.save("earlier", report=False)
    small_panel().to_csv("panel.csv", index=False)
    assert CliRunner().invoke(app, "fit cdfx panel.csv --start earlier --out out").exit_code == 0
    fit = sj.load("out")
    row = fit.diagnostics.iloc[0]
    assert (row["starts"], row["converged"], fit.settings["start"]) == (1, True, "earlier")
    assert row["log_likelihood"] == approx(small_fit.diagnostics["log_likelihood"][1], abs=1e-4)


def test_a_new_country_has_the_usual_starts(small_fit):
    panel = small_panel("Brazil", "Mexico").replace("Mexico", "Peru")
    with pytest.warns(sj.DataWarning, match="The start lacks Peru"):
        problem, _ = sj.calibration_problem("cdfx", panel, start=small_fit)
    assert np.isfinite(problem._starts[..., 0]).sum(axis=1).tolist() == [1, 6]


@pytest.mark.parametrize("case", ["cdfx by date", "fx-barrier", "two-factor", "reserves"])
@pytest.mark.thorough
def test_the_last_lane_starts_from_a_released_fit(case):
    earlier = sj.load(RELEASES[0] / f"{case.replace(' ', '-')}.json")

    def renamed(model, panel, **options):
        name = {"country": earlier.panel["country"][0]}
        options |= {"bonds": options["bonds"].assign(**name)} if "bonds" in options else {}
        return sj.calibration_problem(model, panel.assign(**name), **options)

    (warm, lanes), (cold, _) = run(renamed, case, start=earlier), run(renamed, case)
    lane = lanes.query("tenor == 'spread_bp'").index[-1] if "tenor" in lanes else -1
    name, estimate = earlier.parameters.query(
        "parameter in ['rho', 'distance', 'hazard', 'domestic_vol']"
    ).iloc[0][["parameter", "estimate"]]
    assert warm.start[name][lane] == approx(estimate, rel=0.01, abs=1e-4)
    assert warm.start[name][lane] != cold.start[name][lane]


def test_a_start_that_does_not_fit_is_refused(small_fit):
    with pytest.raises(sj.InputError, match="Give one of cdfx-central"):
        sj.fit("cdfx-central-tendency", small_panel(), start=small_fit)
    with pytest.raises(sj.InputError, match="has only Brazil, Mexico"):
        sj.fit("cdfx", small_panel().assign(country="Peru"), start=small_fit)
    with pytest.raises(sj.InputError, match="Give a Fit, or its directory"):
        sj.fit("cdfx", small_panel(), start={"rho": 0})
