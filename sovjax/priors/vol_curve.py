"""How a currency's one-year at-the-money vol usually compares with a shorter one.

The log of their ratio is normal. Its mean falls as the short vol rises above its own mean, since
vols revert. That rise is counted in the currency's own deviations: where the vol ranges widely,
much of the range is slow change, which the whole curve shares.
"""

from typing import Any, NamedTuple

import numpy as np

LONG_TENOR = 1.0
_MONTH = 1 / 12
_QUARTER = 0.25
_USUAL_LOG_SD, _LEARNT_IN = 0.3, 2.0  # the second in years


class VolHistory(NamedTuple):
    """What is usual for one currency's short vol."""

    mean: float
    log_sd: float

    @classmethod
    def of(cls, vols: np.ndarray, years: float) -> "VolHistory":
        """Summarise so many `years` of vols."""
        return cls.of_moments(vols.mean(), np.log(vols).var(), years)

    @classmethod
    def of_moments(cls, mean: Any, log_variance: Any, years: Any) -> "VolHistory":
        """A short history's variance is drawn towards the usual one."""
        share = years / (years + _LEARNT_IN)
        return cls(mean, np.sqrt(share * log_variance + (1 - share) * _USUAL_LOG_SD**2))

    def z_score(self, vol: Any) -> Any:
        return np.log(vol / self.mean) / self.log_sd


class VolCurvePrior(NamedTuple):
    """The first three describe ln(one-year vol / one-month vol)."""

    premium: float  # its mean when the one-month vol is at its own mean
    reversion: float  # its fall for each unit of `VolHistory.z_score`
    sd: float
    quarter_share: float  # of all that, which is left when the three-month vol is quoted
    # The years of history that count as one observation: of a country's mean shape, and of how
    # its shape responds to the level.
    memory: tuple[float, float]

    def share(self, tenor: Any) -> Any:
        """Return the share of the curve's rise to one year that lies beyond this tenor."""
        knots = np.log([_MONTH, _QUARTER, LONG_TENOR])
        return np.interp(np.log(tenor), knots, [1, self.quarter_share, 0])

    def long_vol(
        self, tenor: float, vol: Any, history: VolHistory, wanted: float = LONG_TENOR
    ) -> Any:
        """Return the vol of the `wanted` tenor that goes with a `vol` of this one, in its unit."""
        rise = self.premium - self.reversion * history.z_score(vol)
        return vol * np.exp((self.share(tenor) - self.share(wanted)) * rise)

    def log_error(self, quoted: float, wanted: Any) -> Any:
        """Return the deviation of the log vol at tenors beyond the longest that is `quoted`."""
        # No quotes beyond a year were studied, so the error keeps the pace of the last nine months.
        pace = self.quarter_share / np.log(LONG_TENOR / _QUARTER)
        left = [self.share(t) - pace * np.log(np.maximum(t, LONG_TENOR)) for t in (quoted, wanted)]
        return self.sd * np.maximum(left[0] - left[1], 0)
