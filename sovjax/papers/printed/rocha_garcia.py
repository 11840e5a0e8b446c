"""Figures published in Rocha & Garcia (2004), on the term structure of sovereign spreads."""

# Default within 1 to 10 years on 15 July 2004, in percent.
DEFAULT_PCT = {
    "Mexico": (0.03, 1.26, 4.74, 9.43, 14.43, 19.32, 23.93, 28.19, 32.10, 35.68),
    "Russia": (0.66, 5.58, 11.98, 17.96, 23.16, 27.64, 31.51, 34.88, 37.84, 40.46),
    "Turkey": (0.75, 6.68, 14.57, 21.99, 28.45, 34.01, 38.80, 42.96, 46.60, 49.81),
    "Brazil": (1.88, 12.55, 24.58, 34.93, 43.43, 50.40, 56.18, 61.01, 65.10, 68.59),
}
# What the text says of Figure 6.
HUMPED = {"Mexico": -1, "Russia": -1, "Turkey": 1, "Brazil": 1}
