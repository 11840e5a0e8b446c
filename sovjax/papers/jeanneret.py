"""Jeanneret's base case, and his Figures 1, 2 and 5."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from sovjax.models.strategic_default import StrategicDefault
from sovjax.papers.differences import JEANNERET
from sovjax.papers.figures import SIGNS, Exhibit, Paper, Plot, claims, figures

_GROWTHS = {"growth 0.05%, as printed": 0.0005, "growth 5%": 0.05}
_FIGURE_1 = {"growth": -1, "vol": 1, "rate": 1, "sanction": -1, "debt_benefit": 1}
_FIGURE_2 = {"growth": 1, "rate": 1, "vol": -1}
_SLOPES = f"{SIGNS} Ours are exact slopes at the base case's best debt, with growth 5%."
_POINTS = 31
_RANGES = {
    "growth": ("Growth", 0.0, 0.055),
    "vol": ("Vol", 0.15, 0.45),
    "rate": ("Riskless rate", 0.055, 0.09),
    "sanction": ("Growth that a default costs", 0.01, 0.08),
    "debt_benefit": ("Benefit of a dollar borrowed", 0.2, 0.8),
}
_Case = Callable[[StrategicDefault], StrategicDefault]
_WITH_AND_WITHOUT: dict[str, _Case] = {
    "with renegotiation": StrategicDefault.long_run,
    "without": lambda model: model.without_renegotiation().long_run(),
}
_SHORT_AND_LONG: dict[str, _Case] = {
    "long run": StrategicDefault.long_run,
    "short run": lambda model: model,
}


def reproduce() -> Paper:
    growths = np.array(list(_GROWTHS.values()))
    both = StrategicDefault(100.0, 80.0, growths, 0.3, 0.06, 0.04, 0.5, 0.7)
    best = both.long_run()
    spread = np.asarray(best.perpetual_spread())
    repudiating = np.asarray(both.without_renegotiation().long_run().perpetual_spread())
    haircut = np.asarray(best.haircut())
    model = replace(both, growth=growths[1]).long_run()
    short = model.comparative_statics(long_run=False)
    long = model.comparative_statics(long_run=True)
    return Paper(
        "Jeanneret (2008): strategic-default",
        JEANNERET,
        [
            Exhibit(
                "Section 3.3: the haircut, which is said to be 70 to 90%",
                figures(_GROWTHS, 80, 100 * haircut, 1, 10),
                "The paper's figures fit a growth of 5%, so the printed 0.05% is likely a slip. "
                "Equation 13's sign is mended; as printed, the haircut exceeds 100%.",
            ),
            Exhibit(
                "Footnote 26: renegotiation widens the spread by about 50%",
                figures(
                    (f"{form}, {case}" for form in ("eq. 24", "eq. 25") for case in _GROWTHS),
                    50,
                    100 * (np.r_[spread, spread / haircut] / np.tile(repudiating, 2) - 1),
                    1,
                    10,
                ),
                "Equation 24 defines the spread. The paper's figure fits equation 25, which "
                "drops the haircut from its numerator, at growth of 5%. A match is within 10.",
            ),
            Exhibit(
                "Footnote 25: debt over the economy's value at a service of 80, %",
                figures(_GROWTHS, 35, 100 * both.debt_value() / both.economy_value(), 1, 2.5),
                "The paper gives an average over cases that it does not list.",
            ),
            Exhibit(
                "Figure 1: does the long-run spread rise with",
                claims(_FIGURE_1, (getattr(long, name) for name in _FIGURE_1)),
                f"{_SLOPES} Each chart moves one parameter, and holds the benefit of debt still.",
                [_sweep(model, name, _WITH_AND_WITHOUT) for name in _FIGURE_1],
            ),
            Exhibit(
                "Figure 2: is the short run the more sensitive to",
                claims(
                    _FIGURE_2, (abs(getattr(short, x)) - abs(getattr(long, x)) for x in _FIGURE_2)
                ),
                f"{_SLOPES} The short run holds that debt. The paper holds a service of 80, which "
                f"at this growth is {80 / model.debt_service:.0%} of it and leaves almost no "
                "spread.",
                [_sweep(model, name, _SHORT_AND_LONG) for name in _FIGURE_2],
            ),
            _values_by_revenue(),
        ],
        "Tables 1 to 4 and Figures 3, 4 and 6 need the daily stock indices and spreads; give "
        "them to sovjax fit strategic-default --as-published.",
    )


def _sweep(model: StrategicDefault, name: str, cases: Mapping[str, _Case]) -> Plot:
    title, lowest, highest = _RANGES[name]
    values = np.linspace(lowest, highest, _POINTS)
    # Every field has the same shape, so that all the charts share what is compiled.
    moved = replace(jax.tree.map(lambda x: np.full(_POINTS, x), model), **{name: values})
    lines = {
        label: 1e4 * np.asarray(case(moved).perpetual_spread()) for label, case in cases.items()
    }
    return Plot(title, "percent", "spread, bp", pd.DataFrame(lines, 100 * values))


def _values_by_revenue() -> Exhibit:
    revenue = np.linspace(40, 200, _POINTS)
    growth = 0.0005
    rate = 0.0448
    fields = (np.full(_POINTS, x) for x in (80.0, growth, 0.3, rate, 0.04, 0.4, 0.7))
    fixed = StrategicDefault(revenue, *fields)
    cases = {"debt at its best": fixed.long_run(), "a debt service of 80": fixed}
    tables = {
        title: pd.DataFrame({label: np.asarray(value_of(x)) for label, x in cases.items()}, revenue)
        for title, value_of in {
            "Debt": StrategicDefault.debt_value,
            "The economy": StrategicDefault.economy_value,
            "Net value": StrategicDefault.net_value,
        }.items()
    }
    best, held = (tables["The economy"][label].to_numpy() for label in cases)
    slope = np.polyfit(revenue, best, 1)[0]
    r_squared = np.corrcoef(revenue, held)[0, 1] ** 2
    return Exhibit(
        "Figure 5: values against revenue",
        figures(["R^2 of a line, at a fixed debt"], 1, [r_squared], 4, 0.01)
        + figures(["slope at the best debt"], round(1 / (rate - growth), 2), [slope], 2, 0.01),
        "The text calls the economy's value almost linear in revenue. Footnote 30 gives its "
        "slope at the best debt as 1 / (rate - growth), which leaves out the net benefit of that "
        "debt: it too is in proportion to revenue.",
        [Plot(title, "revenue", "value", table) for title, table in tables.items()],
    )
