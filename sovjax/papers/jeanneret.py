"""Jeanneret's base case and the directions of his Figures 1 and 2."""

from dataclasses import replace

import numpy as np

from sovjax.models.strategic_default import StrategicDefault
from sovjax.papers.figures import Exhibit, Paper, figures

_GROWTHS = {"growth 0.05%, as printed": 0.0005, "growth 5%": 0.05}
_FIGURE_1 = {"growth": -1, "vol": 1, "rate": 1, "sanction": -1, "debt_benefit": 1}
_FIGURE_2 = {"growth": 1, "rate": 1, "vol": -1}
_SIGNS = "1 is yes and -1 no, from exact slopes at the base case's best debt, with growth 5%."


def reproduce() -> Paper:
    growths = np.array(list(_GROWTHS.values()))
    both = StrategicDefault(100.0, 80.0, growths, 0.3, 0.06, 0.04, 0.5, 0.7)
    best = both.long_run()
    spread = np.asarray(best.perpetual_spread())
    repudiating = np.asarray(both.without_renegotiation().long_run().perpetual_spread())
    haircut = np.asarray(best.haircut())
    model = replace(both, growth=growths[1]).long_run()
    short, long = (model.comparative_statics(long_run=choice) for choice in (False, True))
    return Paper(
        "Jeanneret (2008): strategic-default",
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
                figures(
                    _FIGURE_1,
                    list(_FIGURE_1.values()),
                    [np.sign(getattr(long, name)) for name in _FIGURE_1],
                    0,
                    0,
                ),
                _SIGNS,
            ),
            Exhibit(
                "Figure 2: is the short run the more sensitive to",
                figures(
                    _FIGURE_2,
                    list(_FIGURE_2.values()),
                    [np.sign(abs(getattr(short, n)) - abs(getattr(long, n))) for n in _FIGURE_2],
                    0,
                    0,
                ),
                _SIGNS,
            ),
        ],
        "Tables 1 to 4 need the daily stock indices and spreads; give them to sovjax fit "
        "strategic-default --as-published.",
    )
