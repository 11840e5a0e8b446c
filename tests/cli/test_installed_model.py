"""A model that another package installs through an entry point."""

import io
import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from tests.helpers import approx
from tests.simulated import cds_panel

ENTRY_POINTS = """[sovjax.models]
flat = flat_hazard:FlatSpec
clashing = flat_hazard:ClashingSpec
broken = absent_module:Spec
"""
FLAGS = "--cap-bp 190 --window long --tag a --tag b --no-careful --recovery 0.3"


def run(command, code=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result


def table(command):
    return pd.read_csv(io.StringIO(run(command).stdout))


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    """Put the package on the path, and work in a folder that has a panel and a book."""
    site = tmp_path_factory.mktemp("site")
    shutil.copy(Path(__file__).parent / "cases" / "flat_hazard.py", site)
    (site / "bystander.py").touch()
    record = site / "flat_hazard-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: flat-hazard\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(ENTRY_POINTS)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.chdir(tmp_path_factory.mktemp("work"))
        patch.setenv("SOVJAX_CACHE", str(tmp_path_factory.mktemp("cache")))
        cds_panel(63)[:60].to_csv("panel.csv", index=False)
        cds_panel(63)[60:].to_csv("later.csv", index=False)
        Path("book.csv").write_text("kind,maturity,notional,coupon_bp\ncds,5y,1e6,100\n")
        yield
    sys.modules.pop("flat_hazard", None)


@pytest.fixture(scope="module")
def saved(installed):
    run(f"fit {FLAGS} flat panel.csv --out fit")
    return sj.load("fit")


def test_the_general_help_lists_the_installed_models():
    text = " ".join(run("fit --help").stdout.split())
    assert "installed broken, clashing and flat." in text
    assert "--cap-bp" not in text


def test_its_help_has_its_flags_alone():
    text = " ".join(run("fit flat --help").stdout.split())
    assert "--cap-bp BP Cut the quotes off here." in text
    assert "A label to save. Repeatable." in text
    assert "--careful / --no-careful" in text
    assert "--recovery" in text
    assert "--subset" not in text
    assert "--notes" not in text
    assert "--careful" not in run("sample flat --help").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("flat panel.csv --subset cds", "The flat model does not use subset."),
        ("flat panel.csv --window 7", "'short'"),
        ("hazard-curve panel.csv --cap-bp 190", "No such option"),
        ("flats panel.csv", "Did you mean 'flat'?"),
        ("broken panel.csv", "absent_module:Spec cannot be loaded"),
        ("clashing panel.csv", "has the flag --memory, which the command fit uses itself"),
    ],
)
def test_mistakes_are_named(arguments, message):
    assert message in run(f"fit {arguments} --out refused", 2).stderr
    assert not Path("refused").exists()


@pytest.mark.thorough
def test_its_flags_reach_the_fit_and_the_page_is_written(saved):
    names = ["cap_bp", "window", "tags", "careful", "recovery"]
    assert [saved.settings[name] for name in names] == [190, "long", ["a", "b"], False, 0.3]
    assert saved.fitted["market"].max() == 190
    assert "<title>Fit of flat" in Path("fit/report.html").read_text("utf-8")


@pytest.mark.thorough
def test_its_saved_fit_is_priced(saved):
    prices = table("price fit book.csv --csv")
    # With a flat intensity, a spread is about the intensity times the loss.
    assert prices["quote"][0] == approx(1e4 * 0.7 * saved.states["hazard"].iloc[-1], rel=0.02)
    risk = table("risk fit book.csv --csv")
    assert risk["value"].tolist() == approx(prices["marked_value"])
    assert 300 < risk["cs01"][0] < 500


@pytest.mark.thorough
def test_its_saved_fit_is_updated(saved):
    run("update fit later.csv --out longer")
    longer = sj.load("longer")
    assert len(longer.states) == 63
    pd.testing.assert_frame_equal(longer.states[:60], saved.states)


@pytest.mark.thorough
def test_its_saved_fits_are_compared(saved):
    run(f"fit flat panel.csv --out held {FLAGS} --fix multiple=2")
    (row,) = table("compare held fit --csv").itertuples()
    assert row.extra_parameters == 1
    assert row.log_likelihood_second == approx(saved.diagnostics["log_likelihood"].item())
    assert row.z > 2


@pytest.mark.slow
def test_it_is_sampled_and_backtested(saved):
    # At full weight the posterior is narrow, so its price has to be the fit's.
    run("sample flat panel.csv --out drawn --cap-bp 190 --recovery 0.3 --method laplace --weight 1")
    assert sj.load_posterior("drawn").settings["cap_bp"] == 190
    fair = table("price fit book.csv --csv")["quote"][0]
    assert table("price drawn book.csv --csv")["quote"][0] == approx(fair, rel=0.02)
    run("backtest flat panel.csv --out tested --cap-bp 190")
    backtest = sj.load_backtest("tested")
    assert backtest.settings["cap_bp"] == 190
    assert len(backtest.scores) > 0


@pytest.mark.parametrize("name", ["bystander", "bystander:Spec"])
@pytest.mark.parametrize(
    "command", ["price {}", "risk {} book.csv", "update {} later.csv", "compare {0} {0}"]
)
def test_a_module_that_a_saved_file_names_is_not_imported(name, command):
    released = Path(__file__).parents[1] / "release" / "earlier" / "format_1_reserves.json"
    Path("other.json").write_text(json.dumps(json.loads(released.read_text()) | {"model": name}))
    assert "which is not installed" in run(command.format("other.json"), 2).stderr
    assert "bystander" not in sys.modules
