"""Figures published in Hui, Lo & Chau (2017), for the countries that have all four tenors."""

from typing import NamedTuple

TENORS = (10.0, 15.0, 20.0, 30.0)


class Sample(NamedTuple):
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
    ("Brazil", "before 2008"): Sample(
        2.4431, 15.6212, (3.5827, 3.4004, 3.5393, 3.6430), (1069, 1091, 1194, 1193),
        (3.64, 3.31, 3.11, 2.77), (67.33, 56.18, 71.6, 80.69), 69.84,
    ),
    ("Brazil", "after 2008"): Sample(
        2.0954, 17.6596, (1.7503, 1.8832, 2.0319, 1.9588), (1365, 1495, 1495, 988),
        (3.68, 3.64, 3.17, 2.91), (51.03, 46.37, 32.01, 34.47), 38.93,
    ),
    ("Mexico", "before 2008"): Sample(
        10.987, 8.6008, (1.3393, 1.5674, 1.6564, 1.8034), (1083, 1148, 921, 1193),
        (15.7, 15.2, 14.94, 13.77), (42.87, 45.49, 40.41, 37.85), 41.80,
    ),
    ("Mexico", "after 2008"): Sample(
        13.216, 15.237, (1.4691, 1.5189, 1.7462, 1.6958), (1425, 1438, 1494, 1493),
        (23.7, 22.6, 20.4, 18.7), (56.94, 60.48, 39.6, 37.75), 49.62,
    ),
    ("Turkey", "before 2008"): Sample(
        1.3840, 16.327, (3.1713, 3.3764, 2.4748, 3.1377), (931, 1148, 768, 1195),
        (2.1, 1.89, 1.93, 1.6), (133.55, 120.22, 73.97, 93.54), 108.9,
    ),
    ("Turkey", "after 2008"): Sample(
        1.8587, 15.184, (2.4952, 2.7566, 2.5389, 2.5457), (1494, 1438, 1491, 1497),
        (2.86, 2.61, 2.52, 2.29), (126.95, 112.3, 88.71, 107.86), 109.82,
    ),
}
# fmt: on
# Brazil. Table 2's slopes on fx at 30 years and on the Treasury yield at 10, before and after 2008.
FX_SLOPES = (0.026017, 0.009925)
RATE_SLOPES = (-0.423821, -0.759033)
EFFECTS_BP = (26, 10, -42, -76)  # what section II makes of those
