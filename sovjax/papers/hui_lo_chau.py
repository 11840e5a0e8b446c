"""The figures of Hui, Lo & Chau that follow from their own tables."""

import numpy as np
import pandas as pd

from sovjax.models.double_square_root import DoubleSquareRoot
from sovjax.models.two_factor import TwoFactorBarrier
from sovjax.papers.figures import Exhibit, Paper, Plot, figures
from sovjax.papers.printed import hui_lo_chau as printed
from sovjax.papers.printed.hui_lo_chau import SAMPLES, TENORS, Sample
from sovjax.recipes.two_factor.short_rate import TABLE_3

_PERIODS = ("before 2008", "after 2008")
_STRONG_FX = 1.73  # Brazil's, in Table 1
_RATE = 0.03  # a stand-in, which at zero correlation changes no spread


def reproduce() -> Paper:
    labels = [
        f"{move}, {period}"
        for move in ("fx up 0.1, 30y bond", "Treasury up 100 bp, 10y bond")
        for period in _PERIODS
    ]
    effects = 1e4 * np.r_[0.1 * np.array(printed.FX_SLOPES), 0.01 * np.array(printed.RATE_SLOPES)]
    brazil = SAMPLES["Brazil", _PERIODS[0]]
    move = _move_bp(brazil)
    at_strong_fx = _move_bp(brazil._replace(fx=_STRONG_FX))
    return Paper(
        "Hui, Lo & Chau (2017): two-factor",
        [
            Exhibit(
                "Section II: the move in Brazil's spread that Table 2 implies, bp",
                figures(labels, printed.EFFECTS_BP, effects, 1, 0.5),
                "A match rounds to the printed figure.",
            ),
            Exhibit(
                "The first of those moves, from the model at Tables 1, 3 and 4, bp",
                figures(labels[:1], printed.EFFECTS_BP[:1], [move], 1, 5.0),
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


def _spreads_bp(sample: Sample) -> np.ndarray:
    rates = DoubleSquareRoot(_RATE, *TABLE_3)
    model = TwoFactorBarrier(
        sample.fx, np.array(sample.barriers), 0.0, sample.vol_pct / 100, 0.0, rates
    )
    return 1e4 * np.asarray(model.spread(np.array(TENORS)))


def _move_bp(sample: Sample) -> float:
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
