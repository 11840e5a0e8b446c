"""What reaches the terminal, and the refusals of impossible requests."""

import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.runner.progress import showing_progress, stage
from sovjax.runner.terminal import PrintableStream, printable
from tests.report.saved import RELEASED
from tests.simulated import cds_panel

CASES = Path(__file__).parent / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, color=True)


def assert_shown_as_text(result):
    assert "\\x1b" in result.output and not {"\x1b", "\x07"} & set(result.output)


@pytest.fixture(scope="module")
def curves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curves")
    sj.fit("hazard-curve", cds_panel().assign(country="Brazil")).save(folder, report=False)
    return folder


def test_only_control_characters_are_written_out():
    assert printable("é\t1\r\n\x1b[2J\x9b\r\u202e") == "é\t1\r\n\\x1b[2J\\x9b\\r\\u202e"


@pytest.mark.parametrize(
    "arguments",
    [
        ["read", CASES / "header_escape.csv"],
        ["panel", CASES / "header_escape.csv"],
        ["read", "\x1b[2Jabsent.csv"],
        ["read", "file.csv", "\x1b[2Jextra"],
    ],
)
def test_escape_codes_in_output_and_errors_are_shown_as_text(arguments):
    assert_shown_as_text(run(*arguments))


@pytest.mark.thorough
def test_escape_codes_in_a_book_and_a_summary_are_shown_as_text(curves, tmp_path):
    assert_shown_as_text(run("fit", "hazard-curve", CASES / "header_escape.csv", "--out", tmp_path))
    for command in (["price"], ["price", "--csv"], ["risk"]):
        result = run(command[0], curves, CASES / "book_escape.csv", *command[1:])
        assert_shown_as_text(result)
        assert "[bold]x[/]" in result.stdout


def test_a_progress_bar_draws_itself_but_shows_a_name_as_text(monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", PrintableStream(terminal, essential=False))
    with showing_progress(True), stage("\x1b]0;[/]{x}", 2) as advance:
        advance()
    assert "\\x1b]0;[/]{x}" in terminal.getvalue() and "\x1b[" in terminal.getvalue()


@pytest.mark.thorough
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it stands for a full disk")
@pytest.mark.parametrize("arguments", [["--help"], ["read", CASES / "header_escape.csv"]])
def test_output_to_a_full_disk_ends_with_one_line(arguments):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "sovjax", *arguments]
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 2 and "cannot be written (No space left on device)" in line


@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("fit cdfx panel.csv --out out --starts", "10,000"),
        ("backtest cdfx panel.csv --out out --starts", "10,000"),
        ("sample cdfx panel.csv --out out --chains", "1,024"),
        ("sample cdfx panel.csv --out out --draws", "100,000"),
        ("sample cdfx panel.csv --out out --warmup", "100,000"),
        ("bench --countries", "10,000"),
    ],
)
def test_a_billion_is_refused_at_a_stated_limit(command, limit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cds_panel().to_csv("panel.csv", index=False)
    result = run(*command.split(), 10**9)
    assert result.exit_code == 2 and f"up to {limit}." in result.stderr


@pytest.mark.thorough
def test_an_override_outside_its_domain_is_refused(curves):
    result = run("price", curves, "--set", "recovery=40")
    assert (
        result.exit_code == 2
        and "recovery is 40. Give a finite number from 0 to 1" in result.stderr
    )


@pytest.mark.thorough
def test_a_date_long_after_the_last_is_refused(curves):
    for command in (["price", curves], ["risk", curves, CASES / "book_escape.csv"]):
        result = run(*command, "--date", "2030-01-01")
        assert result.exit_code == 2 and "last date is 2019-01-09" in result.stderr
    daily = sj.load(curves)
    assert daily.pricer("Brazil", "2019-01-14") == daily.pricer()
    with pytest.raises(sj.InputError, match="last date is 2019-01-09"):
        daily.pricer("Brazil", "2019-02-09")


def test_a_monthly_fit_serves_for_a_month_and_a_posterior_has_a_limit_too():
    monthly = sj.load(RELEASED / "format_1_reserves.json")
    last = monthly.states["date"].max()
    assert monthly.pricer(date=last + pd.Timedelta(days=31)) == monthly.pricer()
    with pytest.raises(sj.InputError, match=f"last date is {last:%Y-%m-%d}"):
        monthly.pricer(date=last + pd.Timedelta(days=60))
    posterior = sj.load_posterior(RELEASED / "posterior_2.json")
    with pytest.raises(sj.InputError, match=f"last date is {posterior.panel['date'].max():%F}"):
        posterior.price(date="2100-01-01")
