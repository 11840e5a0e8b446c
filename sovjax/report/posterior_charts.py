"""One country's posterior, as charts."""

import numpy as np

from sovjax.estimation.procedure import Tables
from sovjax.report.chart import MODEL, Band, Chart, Line, Mark, Panel

_QUANTITIES = {
    "default_probability": ("Default probability", "percent, risk-neutral", 100),
    "cds_bp": ("CDS spread", "bp", 1),
    "spread_bp": ("Zero-coupon spread", "bp", 1),
}


def posterior_charts(tables: Tables) -> dict[str, Chart]:
    bands = {"bands": _bands(tables)} if len(tables["bands"]) else {}
    return bands | {"parameters": _parameters(tables)}


def _bands(tables: Tables) -> Chart:
    bands = tables["bands"]
    last = bands["date"].max()
    views = [
        (name, own, "years", f"{last:%Y-%m-%d}")
        for name, own in bands[bands["date"] == last].groupby("quantity")
        if name in _QUANTITIES
    ]
    history = bands[(bands["quantity"] == "default_probability") & (bands["years"] == 5)]
    views += [("default_probability", history, "date", "five years")] * (len(history) > 1)
    panels = []
    for name, own, along, which in views:
        title, unit, scale = _QUANTITIES[str(name)]
        x, (low, median, high) = own[along], scale * own[["q05", "q50", "q95"]].to_numpy().T
        beyond = np.broadcast_to(own.get("extrapolated", False), len(own))
        joined = beyond | np.append(beyond[1:], False)
        marks: list[Mark] = [Line(x[~beyond], median[~beyond], "median", MODEL), Band(x, low, high)]
        marks += [Line(x[joined], median[joined], "extrapolated", MODEL, "dashes")] * bool(
            beyond.any()
        )
        panels.append(Panel(f"{title}, {which}", marks, unit, "years" * (along == "years")))
    return Chart(panels, 3)


def _parameters(tables: Tables) -> Chart:
    """A histogram for each chain, so that a disagreement shows."""
    panels = []
    for _, prior in tables["priors"].iterrows():
        draws = tables["draws"][prior["parameter"]]
        edges = np.histogram_bin_edges(draws, 20)
        chains = [
            Line(np.r_[edges[0], edges], np.pad(np.histogram(chain, edges)[0], 1), style="steps")
            for _, chain in draws.groupby(tables["draws"]["chain"])
        ]
        shown = f"prior: {prior['prior_q05']:.3g} to {prior['prior_q95']:.3g}"
        panels.append(Panel(prior["parameter"], chains, "draws, by chain", shown))
    return Chart(panels, 4, height=1.7, note="Each parameter's draws. Chains that agree overlap.")
