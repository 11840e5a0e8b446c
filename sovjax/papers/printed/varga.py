"""Figures published in Varga (1998), "A pricing model for sovereign bond", and his C-bond."""

from sovjax.market.schedule import Bond

DATES = ("1995-06-30", "1995-12-31", "1996-06-30", "1996-12-31")
# Table I, in monthly units.
VOLS = {
    "rate_vol": (0.00232, 0.00231, 0.00237, 0.00233),
    "rate_loading": (0.01514, 0.01625, 0.01253, 0.01194),
    "domestic_vol": (0.07954, 0.08169, 0.07941, 0.07844),
}
# Table II, in billions of dollars.
DEBT = {
    "reserves": (33.5, 51.8, 60.0, 60.1),
    "debt": (124.9, 129.3, 135.2, 144.1),
    "floating_share": (0.467, 0.465, 0.459, 0.441),
}
TERMS = (8.3, 8.1, 7.6, 7.6)
TREASURY_PCT = (6.17, 5.71, 6.91, 6.30)
# Table III.
PREMIA_PCT = (14.49, 11.23, 10.28, 11.00)
C_BOND_PREMIA_PCT = (10.84, 9.58, 7.68, 5.75)
C_BOND_PRICES = (49.06, 57.19, 61.94, 73.75)

_COUPONS = {1994: 0.04, 1996: 0.045, 1998: 0.05, 2000: 0.08}  # in cash, from 15 April of each year
_FULL_COUPON = 0.08


def c_bond() -> Bond:
    """Return Brazil's capitalisation bond of 1994 to 2014.

    Until 2000 the gap between its coupon and 8% is added to the face, which is then repaid in 21
    equal parts from April 2004.
    """
    dates = [f"{year}-{month}-15" for year in range(1994, 2015) for month in ("04", "10")][1:-1]
    face = 1.0
    repaid = {}
    for period, date in enumerate(dates[:12]):
        added = face * (_FULL_COUPON - _COUPONS[1994 + period // 4 * 2]) / 2
        face += added
        repaid[date] = -added
    repaid |= dict.fromkeys(dates[-21:-1], face / 21)
    return Bond(_FULL_COUPON, dates[-1], issue="1994-04-15", amortisation=repaid)
