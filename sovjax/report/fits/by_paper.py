"""The papers' own figures, on the user's data."""

import numpy as np
import pandas as pd

from sovjax.estimation.procedure import Tables
from sovjax.report.chart import MARKET, MODEL, THIRD, Bars, Chart, Heat, Line, Panel, history
from sovjax.report.labels import series_name

_FACTORS = {"v": "variance, v", "z": "credit factor, z", "m": "central tendency, m"}
_DURATIONS = {"under_3y_bp": "under 3Y", "3_to_5y_bp": "3Y to 5Y", "over_5y_bp": "over 5Y"}
_MOST_TENORS = 4
_OFF_THE_SCALE = 4  # times the market's widest spread


def loadings(tables: Tables) -> Chart | None:
    if "mean_spread" not in tables.get("loadings", ()):
        return None
    table = tables["loadings"].set_index("years")
    table = table[~table["extrapolated"]] if "extrapolated" in table else table
    beta = tables["parameters"].set_index("parameter")["estimate"]["beta"]
    at_once = {"v": beta, "z": 1.0, "m": 0.0}
    lines = [
        history(np.r_[0, table.index], np.r_[at_once[x], table[x]], words)
        for x, words in _FACTORS.items()
        if x in table
    ]
    mean = history(table.index, 1e4 * table["mean_spread"])
    panels = [
        Panel("Response of the spread to each factor", lines, "per unit of the factor", "years"),
        Panel("Mean spread, with no recovery", [mean], "bp", "years"),
    ]
    return Chart(panels[: 2 * bool(len(table))], note="As Carr and Wu's Figures 1 and 2.")


def rich_and_cheap(tables: Tables) -> Chart | None:
    today = tables.get("rich_cheap", pd.DataFrame()).dropna()
    if len(today) < 2:
        return None
    today = today.sort_values("duration")
    curve = [
        Line(today["duration"], today["market_bp"], "market", MARKET, "points"),
        Line(today["duration"], today["model_bp"], "model", MODEL),
    ]
    cheap = today["market_bp"] - today["model_bp"]
    gaps = Bars(
        [series_name(x)[:30] for x in today["series"]],
        cheap,
        np.where(cheap > 0, MODEL, THIRD).tolist(),
    )
    panels = (
        Panel(f"Spreads, {today['date'].iloc[0]:%Y-%m-%d}", curve, "bp", "duration, years"),
        Panel("Rich (left) and cheap (right)", [gaps], x_label="market less model, bp"),
    )
    return Chart(panels, height=max(2.7, 0.17 * len(today)), note="As Rocha and Garcia's Figure 6.")


def deviations(tables: Tables) -> Chart | None:
    weeks = tables.get("weekly_deviations", pd.DataFrame())
    if len(weeks) < 2 or len(tables["errors"]) < 2:
        return None
    dates = weeks["date"]
    sizes = [history(dates, weeks["mean_absolute_bp"], "all", MARKET)]
    sizes += [
        history(dates, weeks[x], words) for x, words in _DURATIONS.items() if weeks[x].count()
    ]
    share = history(dates, 100 * weeks["share_spread_overpriced"])
    panels = [
        Panel("Mean absolute deviation, by duration", sizes, "bp"),
        Panel("Spreads above the model's", [share], "percent of the quotes"),
        Panel("Their mean excess", [history(dates, weeks["mean_overpricing_bp"])], "bp"),
    ]
    return Chart(panels, 3, note="Week by week, as Rocha and Garcia's Figures 7 and 8.")


def barriers(tables: Tables) -> Chart | None:
    if "reference" not in (fitted := tables["fitted"]):
        return None
    sides = {
        "market": ("market", MARKET),
        "model": ("calibrated", MODEL),
        "reference": ("reference", THIRD),
    }
    panels = []
    for tenor in tables["periods"]["tenor"].unique()[:_MOST_TENORS]:
        own = fitted[fitted["tenor"] == tenor].groupby("date")[list(sides)].mean()
        own = own.where(own <= _OFF_THE_SCALE * own["market"].max())
        lines = [history(own.index, own[x], *style) for x, style in sides.items()]
        panels.append(Panel(f"{series_name(tenor)}, at each barrier", lines, "bp"))
    note = (
        "As Hui, Lo and Chau's Figure 3. The reference barrier is the highest exchange rate up to "
        "each period's end. A line breaks where it leaves the scale, near its barrier."
    )
    return Chart(panels, note=note)


def premium_surface(tables: Tables) -> Chart | None:
    if tables.get("surface", pd.DataFrame()).empty:
        return None
    grid = tables["surface"].pivot_table("premium_bp", "floating_share", "term")
    shares, term, share = 100 * grid.index, "term, years", "floating share, percent"
    if min(grid.shape) == 1:  # the limits leave one choice
        x, label = (grid.columns, term) if len(grid) == 1 else (shares, share)
        line = Line(x, grid.to_numpy().ravel(), style="both")
        return Chart([Panel("The premium", [line], "bp", label)], height=3.2)
    # The short end is far dearer than the rest, and would take all the colours.
    levels = np.unique(np.quantile(grid, np.linspace(0, 1, 11)).round())
    levels = levels if len(levels) > 1 else levels + np.array([-1, 1])
    best = tables["best_mix"].head(1)
    marks = (
        Heat(grid.columns, shares, grid.to_numpy(), levels, "premium, bp"),
        Line(best["term"], 100 * best["floating_share"], colour=THIRD, style="star"),
    )
    title = "The premium, and the best mix within the limits"
    return Chart([Panel(title, marks, share, term)], height=3.2, note="As Varga's Figure 1.")


def premium_and_rate(tables: Tables) -> Chart | None:
    if "rate_history" not in tables:
        return None
    months, effect = tables["rate_history"].set_index("date"), tables["rate_effect"].iloc[0]
    market, model = (months[side].dropna() for side in ("market_bp", "model_bp"))
    quoted = market.index.union(model.index)
    if len(quoted) < 2:
        return None
    rate, name = months["rate_pct"][quoted[0] : quoted[-1]], series_name(effect["rate"])
    premia = [history(market.index, market, "market", MARKET)] * bool(len(market))
    premia += [history(model.index, model, "model", MODEL)] * bool(len(model))
    panels = [Panel("Premium", premia, "bp"), Panel(name, [history(rate.index, rate)], "percent")]
    if pd.notna(effect["correlation"]):
        changes = Line(100 * rate[market.index].diff(), market.diff(), style="points")
        title = f"Monthly changes, correlated {effect['correlation']:.0%}"
        panels.append(Panel(title, [changes], "market premium, bp", f"{name}, bp"))
    return Chart(panels, 3, note="As Varga's Figure 2 and section III.")


def stocks_and_debt(tables: Tables) -> Chart | None:
    states = tables["states"].set_index("date")
    if "debt_to_value" not in states or len(states) < 2:
        return None
    series = {
        "stock index": states["revenue"],
        "market spread": tables["fitted"].set_index("date")["market"],
    }
    lines = [
        history(own.index, (own - own.mean()) / own.std(), words, colour)
        for (words, own), colour in zip(series.items(), (MODEL, MARKET), strict=True)
        if own.std() > 0
    ]
    debt = history(states.index, 100 * states["debt_to_value"])
    panels = [Panel("Stock index and spread", lines, "deviations from the mean")] * bool(lines)
    panels.append(Panel("Debt over the economy's value", [debt], "percent"))
    return Chart(panels, note="As Jeanneret's Figures 3 and 4.")
