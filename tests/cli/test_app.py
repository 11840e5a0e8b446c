import re
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.fitting import estimation
from sovjax.papers import simulate
from sovjax.recipes import BUILT_IN, built_in_options
from tests.helpers import small_panel


@pytest.fixture(autouse=True)
def panel_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_panel("Mexico", "Brazil").to_csv("panel.csv", index=False)


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_fit_writes_what_python_returns(small_fit, tmp_path):
    result = run("fit cdfx panel.csv --out results")
    assert result.exit_code == 0
    assert small_fit.summary() in result.stdout
    assert "Calibrating\n  2 of 2" in result.stderr
    assert set(files(tmp_path / "results")) == {
        "fit.json",
        "report.html",
        *(f"{n}.csv" for n in small_fit.tables),
    }
    saved = pd.read_csv("results/parameters.csv", engine="pyarrow")  # which keeps every digit
    pd.testing.assert_frame_equal(saved, small_fit.parameters, rtol=1e-12, atol=0)


@pytest.mark.slow
def test_every_option_reaches_the_fit():
    options = "--country brazil --from 2002-01-09 --to 2003-03-12 --every week --starts 1"
    run(f"fit cdfx panel.csv --out out {options} --fix rho=-0.4 --bound beta=-1,5 --recovery 0.3")
    fit = sj.load("out")
    assert fit.diagnostics[["country", "dates", "starts"]].to_numpy().tolist() == [
        ["Brazil", 62, 1]
    ]
    assert [fit.settings[key] for key in ("every", "fixed", "recovery")] == [
        "week",
        {"rho": -0.4},
        0.3,
    ]
    assert fit.settings["bounds"]["beta"] == [-1, 5]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("cdfx absent.csv", 2, "absent.csv: cannot be read"),
        ("cdx panel.csv", 2, "Did you mean 'cdfx'?"),
        ("cdfx panel.csv --fix rho", 2, "Write it like --fix jump_variance=0"),
        ("cdfx panel.csv --bound beta=1", 2, "Write it like --bound beta=-1,5"),
        ("cdfx panel.csv --window 5", 2, "The cdfx model does not use window. Leave it out."),
        ("cdfx panel.csv --to 2002-02-01", 1, "Mexico was not fitted: only 5 dates"),
    ],
)
def test_errors_are_plain_and_write_nothing(tmp_path, arguments, code, message):
    result = run(f"fit {arguments} --out results")
    assert result.exit_code == code
    assert message in result.stderr
    assert list(files(tmp_path)) == ["panel.csv"]


def test_sample_refuses_an_option_of_fit_alone():
    result = run("sample cdfx panel.csv --out results --by-date")
    assert result.exit_code == 2 and "by_date" in result.stderr


def test_a_warning_that_explains_an_error_is_shown():
    small_panel().rename(columns=lambda name: name.replace("cds", "cdx")).to_csv(
        "a.csv", index=False
    )
    running, warning, error = run("fit cdfx a.csv --out results").stderr.splitlines()
    assert running.startswith("Running on ")
    assert "ignored the columns cdx_1y_bp" in warning
    assert "needs a column cds_<tenor>_bp" in error


def test_a_taken_destination_is_refused_before_the_fit(tmp_path):
    (tmp_path / "fitted.csv").write_text("mine")
    result = run("fit cdfx panel.csv --out .")
    assert result.stderr.startswith("Error: fitted.csv is not part of a saved fit")


@pytest.mark.thorough
def test_an_interrupted_run_leaves_earlier_results_whole(small_fit, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    small_fit.save("results")
    before = files(tmp_path / "results")
    monkeypatch.setattr(estimation, "add_common_tables", interrupt)
    assert run("fit cdfx panel.csv --out results --starts 2").exit_code == 130
    assert files(tmp_path / "results") == before


@pytest.mark.slow
def test_the_demo_needs_no_files(monkeypatch):
    # A smaller simulation, whose filter is compiled already. CI runs the whole demo from the wheel.
    smaller = small_panel("Mexico").assign(country="Mexico (simulated)")
    monkeypatch.setattr(simulate, "simulate_panel", lambda seed: smaller)
    result = run("demo --out demo")
    assert result.exit_code == 0
    assert "Brazil: v = 0.028" in result.stdout
    row = sj.load("demo").parameters.iloc[0]
    assert row["country"] == "Mexico (simulated)"
    assert ["kappa_v", "4.286", f"{row['estimate']:.4g}"] in [
        line.split()[:3] for line in result.stdout.splitlines()
    ]


@pytest.mark.parametrize("model", BUILT_IN)
def test_the_help_names_every_model(model):
    assert model in re.findall(r"[\w-]+", re.sub(r"-\n +", "-", run("fit --help").stdout))
    assert f'"{model}"' in sj.fit.__doc__


def flags_in_help(command):
    return set(re.findall(r"^  (--[\w-]+)", run(f"{command} --help").stdout, re.M))


@pytest.mark.parametrize(("model", "options"), built_in_options().items())
def test_a_models_help_has_a_flag_for_each_of_its_options(model, options):
    flags = {
        declaration.flag or f"--{name.replace('_', '-')}": declaration.fit_only
        for name, declaration in options.declarations().items()
    }
    of_any_model = flags_in_help("fit") - flags_in_help("fit hazard-curve")
    assert flags_in_help(f"fit {model}") >= set(flags)
    assert flags_in_help(f"fit {model}") & of_any_model <= set(flags)
    not_sampled = set(flags) - flags_in_help(f"sample {model}")
    assert not_sampled == {flag for flag, fit_only in flags.items() if fit_only}


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("cdfx", {}),
        ("cdfx --weight 0.5", {"weight": 0.5}),
        (
            "cdfx --country A --country B --from 2020-01-01 --to 2021-01-01 --keep all",
            {"countries": ["A", "B"], "from_date": "2020-01-01", "to_date": "2021-01-01"}
            | {"keep": ["all"]},
        ),
        (
            "cdfx --fix rho=-0.4 --bound beta=-1,5 --prior rho=-1,0 --prior beta=none --starts 3",
            {"fixed": {"rho": -0.4}, "bounds": {"beta": (-1, 5)}, "starts": 3}
            | {"priors": {"rho": [-1, 0], "beta": "none"}},
        ),
        (
            "cdfx --every week --by-date --as-published --recovery 0 --convention A=spot",
            {"by_date": True, "as_published": True, "recovery": 0}
            | {"every": "week", "convention": {"A": sj.FXConvention(delta="spot")}},
        ),
        ("two-factor --split none --prior none", {"splits": [], "priors": "none"}),
        ("two-factor --split 2020-01-01 --drift zero", {"splits": ["2020-01-01"], "drift": "zero"}),
        (
            "--window 5 reserves --terms 5,15 --target-premium 0.01 --target-premium 0.02",
            {"window": 5, "terms": [5, 15], "target_premium": [0.01, 0.02]},
        ),
    ],
)
def test_only_the_flags_that_are_given_become_keywords(monkeypatch, arguments, options):
    def record(model, panels, *, start, scheduler, progress, **keywords):
        calls.append(keywords)
        raise KeyboardInterrupt

    calls = []
    monkeypatch.setattr(sj, "fit", record)
    run(f"fit {arguments} panel.csv --out out")
    assert calls == [options]


@pytest.mark.thorough
def test_the_help_loads_neither_jax_nor_pandas():
    code = """
import sys
from sovjax.cli.app import app
for command in ("", "fit", "sample cdfx", "backtest two-factor", "price"):
    app([*command.split(), "--help"], standalone_mode=False)
print("loaded:", *{"jax", "pandas", "numpy"} & set(sys.modules))
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.count("Usage: ") == 5
    assert printed.endswith("loaded:\n")


@pytest.mark.slow
def test_bench_times_each_kind_of_work():
    result = run("bench --countries 2")
    assert result.exit_code == 0 and "CPU core" in result.stdout
    timings = re.findall(r"^([\d,]+ [\w ]+): ([\d.e-]+) s, ", result.stdout, re.M)
    works = ["60,000 option prices", "2 likelihood gradients", "2 fits from 2 starts"]
    assert [work for work, seconds in timings if float(seconds) > 0] == works


def test_bench_needs_a_country():
    result = run("bench --countries 0")
    assert result.exit_code == 2 and "Give 1 or more" in result.stderr
