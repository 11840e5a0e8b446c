"""Hui, Lo & Chau (2017): what follows from their tables, for the countries with all four tenors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.two_factor import TwoFactorBarrier
from sovjax.papers.differences import HUI_LO_CHAU
from sovjax.papers.figures import Exhibit, Paper, Plot, figures
from sovjax.recipes.two_factor.short_rate import TABLE_3

TENORS = (10.0, 15.0, 20.0, 30.0)


class CountryPeriod(NamedTuple):
    """A country in a period. The tuples are by tenor."""

    fx: float  # Table 1's means, as are the next two
    vol_pct: float
    spreads_pct: tuple[float, ...]
    counts: tuple[int, ...]  # Table 2
    barriers: tuple[float, ...]  # Table 4, calibrated
    rms_bp: tuple[float, ...]  # Table 6, at those
    aggregate_rms_bp: float


# fmt: off
SAMPLES = {
    ("Brazil", "before 2008"): CountryPeriod(
        2.4431, 15.6212, (3.5827, 3.4004, 3.5393, 3.6430), (1069, 1091, 1194, 1193),
        (3.64, 3.31, 3.11, 2.77), (67.33, 56.18, 71.6, 80.69), 69.84,
    ),
    ("Brazil", "after 2008"): CountryPeriod(
        2.0954, 17.6596, (1.7503, 1.8832, 2.0319, 1.9588), (1365, 1495, 1495, 988),
        (3.68, 3.64, 3.17, 2.91), (51.03, 46.37, 32.01, 34.47), 38.93,
    ),
    ("Mexico", "before 2008"): CountryPeriod(
        10.987, 8.6008, (1.3393, 1.5674, 1.6564, 1.8034), (1083, 1148, 921, 1193),
        (15.7, 15.2, 14.94, 13.77), (42.87, 45.49, 40.41, 37.85), 41.80,
    ),
    ("Mexico", "after 2008"): CountryPeriod(
        13.216, 15.237, (1.4691, 1.5189, 1.7462, 1.6958), (1425, 1438, 1494, 1493),
        (23.7, 22.6, 20.4, 18.7), (56.94, 60.48, 39.6, 37.75), 49.62,
    ),
    ("Turkey", "before 2008"): CountryPeriod(
        1.3840, 16.327, (3.1713, 3.3764, 2.4748, 3.1377), (931, 1148, 768, 1195),
        (2.1, 1.89, 1.93, 1.6), (133.55, 120.22, 73.97, 93.54), 108.9,
    ),
    ("Turkey", "after 2008"): CountryPeriod(
        1.8587, 15.184, (2.4952, 2.7566, 2.5389, 2.5457), (1494, 1438, 1491, 1497),
        (2.86, 2.61, 2.52, 2.29), (126.95, 112.3, 88.71, 107.86), 109.82,
    ),
}
# fmt: on
# Brazil. Table 2's slopes on fx at 30 years and on the Treasury yield at 10, before and after 2008.
FX_SLOPES = (0.026017, 0.009925)
RATE_SLOPES = (-0.423821, -0.759033)
EFFECTS_BP = (26, 10, -42, -76)  # what section II makes of those

_PERIODS = ("before 2008", "after 2008")
_STRONG_FX = 1.73  # Brazil's, in Table 1
_RATE = 0.03  # a stand-in, which at zero correlation changes no spread


def reproduce() -> Paper:
    labels = [
        f"{move}, {period}"
        for move in ("fx up 0.1, 30y bond", "Treasury up 100 bp, 10y bond")
        for period in _PERIODS
    ]
    effects = 1e4 * np.r_[0.1 * np.array(FX_SLOPES), 0.01 * np.array(RATE_SLOPES)]
    brazil = SAMPLES["Brazil", _PERIODS[0]]
    move = _move_bp(brazil)
    at_strong_fx = _move_bp(brazil._replace(fx=_STRONG_FX))
    return Paper(
        "Hui, Lo & Chau (2017): two-factor",
        HUI_LO_CHAU,
        [
            Exhibit(
                "Section II: the move in Brazil's spread that Table 2 implies, bp",
                figures(labels, EFFECTS_BP, effects, 1, 0.5),
                "A match rounds to the printed figure.",
            ),
            Exhibit(
                "The first of those moves, from the model at Tables 1, 3 and 4, bp",
                figures(labels[:1], EFFECTS_BP[:1], [move], 1, 5.0),
                "At the mean fx and vol, and zero correlation; a match is within 5 bp. The paper's "
                "figure is one regression slope for the whole period, and the model's varies with "
                f"fx: at {_STRONG_FX}, the period's lowest, it is {at_strong_fx:.0f}.",
            ),
            _mean_spreads(),
            _aggregates(),
        ],
        "Tables 1 to 6 and Figures 1 to 3 need the daily bond prices and option vols; give such "
        "quotes to sovjax fit two-factor --as-published.",
    )


def _spreads_bp(sample: CountryPeriod) -> np.ndarray:
    rates = DoubleSquareRoot(_RATE, *TABLE_3)
    model = TwoFactorBarrier(
        sample.fx, np.array(sample.barriers), 0.0, sample.vol_pct / 100, 0.0, rates
    )
    return 1e4 * np.asarray(model.spread(np.array(TENORS)))


def _move_bp(sample: CountryPeriod) -> float:
    """Return the move in the longest spread as fx rises by 0.1."""
    low = _spreads_bp(sample._replace(fx=sample.fx - 0.05))
    high = _spreads_bp(sample._replace(fx=sample.fx + 0.05))
    return high[-1] - low[-1]


def _mean_spreads() -> Exhibit:
    ours = pd.DataFrame({key: _spreads_bp(sample) for key, sample in SAMPLES.items()}, TENORS)
    theirs = 100 * pd.DataFrame({key: x.spreads_pct for key, x in SAMPLES.items()}, TENORS)
    rows = []
    for key, sample in SAMPLES.items():
        labels = (f"{' '.join(key)}, {t:g}y" for t in TENORS)
        rows += figures(labels, theirs[key].round(2), ours[key], 0, sample.rms_bp)
    countries = dict.fromkeys(country for country, _ in SAMPLES)
    return Exhibit(
        "Table 1: mean spreads, from the model at Table 4's calibrated barriers, bp",
        rows,
        "Ours are at the mean fx and vol, and zero correlation. A spread at the means is not the "
        "mean spread, so a match is within Table 6's RMS error.",
        [Plot(c, "years", "bp", pd.DataFrame(ours[c]), pd.DataFrame(theirs[c])) for c in countries],
    )


def _aggregates() -> Exhibit:
    pooled = [np.average(np.square(x.rms_bp), weights=x.counts) ** 0.5 for x in SAMPLES.values()]
    return Exhibit(
        "Table 6: the aggregate RMS error at the calibrated barriers, bp",
        figures(
            map(" ".join, SAMPLES), [x.aggregate_rms_bp for x in SAMPLES.values()], pooled, 2, 0.5
        ),
        "All tenors' errors pooled, each counted as often as Table 2 has observations. A match is "
        "within 0.5 bp. Where they differ, the two tables do not rest on the same observations.",
    )
