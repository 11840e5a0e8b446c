"""The few figures of Hui, Lo & Chau that follow from their own tables."""

import numpy as np

from sovjax.estimation.two_factor.short_rate import TABLE_3
from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.two_factor import TwoFactorBarrier
from sovjax.papers.figures import Exhibit, Paper, figures

# Brazil. Table 2's slopes on fx at 30 years and on the Treasury yield at 10, before and after 2008.
_FX_SLOPES, _RATE_SLOPES = np.array([0.026017, 0.009925]), np.array([-0.423821, -0.759033])
_PRINTED_EFFECTS_BP = (26, 10, -42, -76)
_PERIODS = ("before 2008", "after 2008")
# Before 2008: the mean fx, and Table 4's barrier at 30 years.
_FX, _BARRIER = 2.44, 2.77
_VOL, _RATE = 0.15, 0.03  # stand-ins


def reproduce() -> Paper:
    labels = [
        f"{move}, {period}"
        for move in ("fx up 0.1, 30y bond", "Treasury up 100 bp, 10y bond")
        for period in _PERIODS
    ]
    effects = 1e4 * np.r_[0.1 * _FX_SLOPES, 0.01 * _RATE_SLOPES]
    fx, rates = _FX + np.array([-0.05, 0.05]), DoubleSquareRoot(_RATE, *TABLE_3)
    low, high = 1e4 * np.asarray(TwoFactorBarrier(fx, _BARRIER, 0.0, _VOL, 0.0, rates).spread(30.0))
    return Paper(
        "Hui, Lo & Chau (2017): two-factor",
        [
            Exhibit(
                "Section II: the move in Brazil's spread that Table 2 implies, bp",
                figures(labels, _PRINTED_EFFECTS_BP, effects, 1, 0.5),
                "A match rounds to the printed figure.",
            ),
            Exhibit(
                "The first of those moves, from the model at Tables 3 and 4, bp",
                figures(labels[:1], _PRINTED_EFFECTS_BP[:1], [high - low], 1, 5.0),
                f"At the mean fx of {_FX}, where the model's spread is {(low + high) / 2:.0f} bp. "
                f"The paper's figure is a regression slope, and the vol of {_VOL:.0%} and zero "
                "correlation are stand-ins, so this checks the size only: a match is within 5 bp.",
            ),
        ],
        "The paper prints no model price with its inputs. Tables 2 to 6 need its daily bond prices "
        "and option vols.",
    )
