import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sovjax.cli.app import app
from tests.helpers import small_panel

README = (Path(__file__).parents[1] / "README.md").read_text("utf-8")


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
def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_simulated_exports()
    for command in re.findall(r"^sovjax (\w+ .*--out.*)", README, re.M):
        result = CliRunner().invoke(
            app, shlex.split(command, comments=True), catch_exceptions=False
        )
        assert result.exit_code == 0, result.stderr
    for block in re.findall(r"```python\n(.*?)```", README, re.S):
        exec(block, {})
    assert "Fit of cdfx" in capsys.readouterr().out and Path("results/report.html").exists()
