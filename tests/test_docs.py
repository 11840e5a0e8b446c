import json
import re
import shlex
from pathlib import Path

import jax
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from tests.helpers import approx, paper_model, small_panel
from tests.simulated import cds_panel

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
WHOLE_RUNS = ("python.md", "sampling.md", "scale.md")
EXAMPLES = {
    page.name: blocks
    for page in sorted((ROOT / "docs").glob("*.md"))
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))
    and page.name != "new-model.md"  # which has tests of its own
}


def write_simulated_exports():
    panel = small_panel().set_index("date").rename_axis("Dates")
    kinds = {"atm": "V", "rr25": "25R", "bf25": "25B"}
    vols = {
        f"{k}_{t}_pct": f"USDBRL{v}{t.upper()} Curncy"
        for k, v in kinds.items()
        for t in ("1m", "1y")
    }
    cds = {f"cds_{t}_bp": f"BRAZIL CDS USD SR {t.upper()} D14 Corp" for t in ("1y", "5y")}
    for name, tickers in {"vols": vols, "cds": cds}.items():
        panel[list(tickers)].rename(columns=tickers).to_excel(f"bloomberg_{name}.xlsx")
    panel["usd_5y_pct"].rename("DGS10").to_csv("DGS10.csv")


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.thorough
def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_simulated_exports()
    for command in re.findall(r"^sovjax (\w+ .*--out.*)", README, re.M):
        result = CliRunner().invoke(
            app, shlex.split(command, comments=True), catch_exceptions=False
        )
        assert result.exit_code == 0, result.stderr
    assert "Fit of cdfx" in result.stdout and Path("results/report.html").exists()


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in WHOLE_RUNS)) for name in EXAMPLES],
)
@pytest.mark.thorough
def test_each_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_panel().to_csv("panel.csv", index=False)
    cds_panel().to_csv("cds.csv", index=False)
    names = {"sj": sj, "jax": jax, "model": paper_model()}
    with jax.numpy_dtype_promotion(
        "standard" if page in ("python.md", "sampling.md") else "strict"
    ):
        for block in EXAMPLES[page]:
            exec(block, names)
    if page == "sampling.md":
        draws, fitted = names["mcmc"].get_samples()["jump_mean"], names["estimates"]["jump_mean"]
        centre = np.exp(names["approximation"].params["jump_mean_auto_loc"])
        assert np.abs(np.array([fitted[0], centre]) - draws.mean()).max() < 3 * draws.std() < 0.1
    if page == "python.md":
        assert names["loss"](names["free"]) < names["loss"](names["first"]) - 100
        assert np.all(np.diff(names["chances"], axis=0) > 0)
        assert names["gradient"]["cds_5y_bp"][-1] > 0
        assert names["bootstrapped"]["hazard_5y"].std(axis=0).min() > 0
        assert names["means"] == approx(np.nanmean(names["observed"], axis=1), abs=1e-6)


def test_every_flag_is_documented():
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    root = typer.main.get_command(app)
    flags = {x for each in (root, *root.commands.values()) for p in each.params for x in p.opts}
    assert {x for x in flags if x.startswith("--")} - set(re.findall(r"--[a-z-]+", manual)) == set()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs(path):
    cells = [x for x in json.loads(path.read_bytes())["cells"] if x["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert "image/png" in json.dumps(outputs)
    assert not any(x["output_type"] == "error" or x.get("name") == "stderr" for x in outputs)
