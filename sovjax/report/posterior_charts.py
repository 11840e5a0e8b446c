"""One country's posterior, as charts."""

import numpy as np
from matplotlib.figure import Figure

from sovjax.estimation.procedure import Tables
from sovjax.report.canvas import Charts, labelled, panels, styled

_QUANTITIES = {
    "default_probability": ("Default probability", "percent, risk-neutral", 100),
    "cds_bp": ("CDS spread", "bp", 1),
    "spread_bp": ("Zero-coupon spread", "bp", 1),
}


def posterior_charts(tables: Tables) -> Charts:
    with styled():
        bands = {"bands": _bands(tables)} if len(tables["bands"]) else {}
        return Charts(bands | {"parameters": _parameters(tables)})


def _bands(tables: Tables) -> Figure:
    bands = tables["bands"]
    last = bands["date"].max()
    views = [
        (name, own, "years", f"{last:%Y-%m-%d}")
        for name, own in bands[bands["date"] == last].groupby("quantity")
        if name in _QUANTITIES
    ]
    history = bands[(bands["quantity"] == "default_probability") & (bands["years"] == 5)]
    views += [("default_probability", history, "date", "five years")] * (len(history) > 1)
    figure, grid = panels(len(views), 3)
    for axes, (name, own, along, which) in zip(grid, views, strict=True):
        title, unit, scale = _QUANTITIES[str(name)]
        axes.plot(own[along], scale * own["q50"], label="median")
        band = scale * own["q05"], scale * own["q95"]
        axes.fill_between(own[along], *band, alpha=0.3, linewidth=0, label="90% band")
        labelled(axes, f"{title}, {which}", unit, "years" * (along == "years"))
    return figure


def _parameters(tables: Tables) -> Figure:
    """A histogram for each chain, so that a disagreement shows."""
    figure, grid = panels(len(tables["priors"]), 4, height=1.7)
    for axes, (_, prior) in zip(grid, tables["priors"].iterrows(), strict=True):
        draws = tables["draws"][prior["parameter"]]
        edges = np.histogram_bin_edges(draws, 20)
        for _, chain in draws.groupby(tables["draws"]["chain"]):
            axes.hist(chain, edges.tolist(), histtype="step")
        axes.locator_params(nbins=3)
        shown = f"prior: {prior['prior_q05']:.3g} to {prior['prior_q95']:.3g}"
        labelled(axes, prior["parameter"], "draws, by chain", shown)
    return figure
