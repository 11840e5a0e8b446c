"""Results of several kinds in one directory, and saved again."""

import json
import re
import zipfile
from itertools import combinations, permutations

import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.recipes import BUILT_IN, spec_for
from sovjax.results import reproduction, saved
from tests.report.saved import RELEASED, load
from tests.simulated import cds_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@pytest.fixture
def savers(monkeypatch):
    """Each kind's save, with pages that have only their titles, as drawing charts is slow."""
    monkeypatch.setattr(
        "sovjax.report.page.html_of",
        lambda result, whole=True: f"<title>{result._kind} of {result.model}",
    )
    return {
        "fit": load("reserves").save,
        "posterior": sj.load_posterior(RELEASED / "posterior_2.json").save,
        "backtest": sj.load_backtest(RELEASED / "backtest_1.json").save,
        "papers": lambda directory: reproduction.save([], directory),
    }


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def sheets(workbook):
    """The rows under each sheet's header."""
    with zipfile.ZipFile(workbook) as book:
        names = re.findall(r'<sheet name="(.*?)"', book.read("xl/workbook.xml").decode())
        return {
            name: book.read(f"xl/worksheets/sheet{n}.xml").count(b"<row ") - 1
            for n, name in enumerate(names, 1)
        }


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    ("first", "second"), list(permutations(["fit", "posterior", "backtest", "papers"], 2))
)
def test_no_kind_replaces_anothers_files(savers, tmp_path, first, second):
    savers[first](tmp_path)
    alone = files(tmp_path)
    savers[second](tmp_path)
    both = files(tmp_path)
    assert both.items() > alone.items()
    assert saved.kind_of_page(tmp_path / f"{second}.html") == second
    for kind in (second, first):
        savers[kind](tmp_path)
        assert files(tmp_path) == both


def test_no_two_kinds_have_a_table_of_one_name():
    fits = {table for model in BUILT_IN for table in spec_for(model).tables}
    kinds = fits, {*saved.POSTERIOR.tables, saved.PRICERS}, set(saved.BACKTEST.tables), {"figures"}
    assert not any(first & second for first, second in combinations(kinds, 2))


def test_a_page_that_two_results_list_stays_with_the_one_that_it_shows(savers, tmp_path):
    savers["backtest"](tmp_path)
    savers["fit"](tmp_path, report=False)
    listing = json.loads((tmp_path / "fit.json").read_text()) | {"files": ["report.html"]}
    (tmp_path / "fit.json").write_text(json.dumps(listing))
    savers["fit"](tmp_path)
    kinds = [saved.kind_of_page(tmp_path / name) for name in ("report.html", "fit.html")]
    assert kinds == ["backtest", "fit"]


def test_a_page_and_a_workbook_are_kept_up_to_date_unasked(savers, tmp_path):
    savers["fit"](tmp_path, excel=True)
    later = load("strategic_default")
    later.save(tmp_path, report=False)
    assert "Fit of strategic-default" in (tmp_path / "report.html").read_text()
    assert sheets(tmp_path / "fit.xlsx") == {
        name: len(table) for name, table in later.tables.items()
    }
    for name in ("report.html", "fit.xlsx"):
        (tmp_path / name).unlink()
    later.save(tmp_path, report=False)
    assert {path.suffix for path in tmp_path.iterdir()} == {".json", ".csv"}


@pytest.mark.thorough
def test_the_commands_keep_a_fits_folder_whole(tmp_path):
    panel, out = tmp_path / "panel.csv", tmp_path / "results"
    cds_panel(60).to_csv(panel, index=False)
    said = run("fit", "hazard-curve", panel, "--to", "2019-03-01", "--out", out, "--excel")
    assert said.endswith(f"{out / 'report.html'}\n")
    said = run("backtest", "hazard-curve", panel, "--out", out)
    assert said.endswith(f"{out / 'backtest.html'}\n")
    assert run("update", out, panel).endswith(f"{out / 'report.html'}\n")
    assert sheets(out / "fit.xlsx")["states"] == 60
    assert "<title>Fit of" in (out / "report.html").read_text("utf-8")
    assert "<title>Backtest of" in (out / "backtest.html").read_text("utf-8")
