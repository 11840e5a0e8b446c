"""Varga (1998): his Table III, footnote 12, section III, Figures 1 and 2, and the C-bond."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from sovjax.market.schedule import Bond
from sovjax.models.reserve_option import ReserveOption
from sovjax.papers.differences import VARGA
from sovjax.papers.figures import SIGNS, Exhibit, Paper, Plot, claims, figures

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
_EXTRA_LOAN = 60.0
_PREMIUM_WITH_LOAN_PCT = 5.53
_BEST_TERM = 30
_BEST_SHARE_IN_TEXT = 100
_BEST_SHARE_IN_CAPTION = 25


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


def reproduce() -> Paper:
    model = ReserveOption(
        **{name: np.array(values) for name, values in DEBT.items()},
        **{name: np.sqrt(12) * np.array(values) for name, values in VOLS.items()},
    )
    terms = np.array(TERMS)
    months = [date[:7] for date in DATES]
    floors = 100 * np.log(np.asarray(model.debt / model.reserves)) / terms
    below = int(np.sum(np.array(PREMIA_PCT) < floors))
    last = jax.tree.map(lambda field: field[-1], model)
    borrowed = replace(last, reserves=last.reserves + _EXTRA_LOAN)
    owing = replace(borrowed, debt=last.debt + _EXTRA_LOAN)
    best = last.best_mix()
    return Paper(
        "Varga (1998): reserves",
        VARGA,
        [
            Exhibit(
                "Table III and footnote 12: the model's premium, %",
                figures(
                    [*months, f"{months[-1]} with {_EXTRA_LOAN:g} more reserves"],
                    [*PREMIA_PCT, _PREMIUM_WITH_LOAN_PCT],
                    100 * np.append(model.spread(terms), borrowed.spread(terms[-1])),
                    2,
                    0.01,
                ),
                "Table III cannot be reproduced from Tables I and II. Debt is worth at most the "
                "reserves, so at any vols the premium is at least ln(debt / reserves) / term: "
                f"{', '.join(f'{x:.2f}' for x in floors)}. Of the four printed figures, {below} "
                "are under that floor. Footnote 12 comes near only if its loan is never repaid: "
                f"added to the debt as well, it gives {100 * owing.spread(terms[-1]):.2f}.",
            ),
            _c_bond_premia(months),
            Exhibit(
                "Figure 1: the cheapest debt in December 1996",
                figures(
                    ["term in years", "floating %, in the text", "floating %, in the caption"],
                    [_BEST_TERM, _BEST_SHARE_IN_TEXT, _BEST_SHARE_IN_CAPTION],
                    [best.term, 100 * best.floating_share, 100 * best.floating_share],
                    0,
                    0.5,
                ),
                "The text and the caption contradict each other.",
                [_premium_curves(last)],
            ),
            _comparative_statics(last, terms[-1]),
        ],
        "Table I needs the monthly reserves and yields. Figure 2 in full, and section III's "
        "correlation of 49%, need the C-bond's prices. Give reserves, yields and a spread to "
        "sovjax fit reserves.",
    )


def _premium_curves(model: ReserveOption) -> Plot:
    terms = np.linspace(5, 30, 26)
    shares = np.linspace(0, 1, 5)
    premia = 100 * np.asarray(replace(model, floating_share=shares).spread(terms[:, None]))
    lines = pd.DataFrame(premia, terms, [f"{share:.0%} floating" for share in shares])
    return Plot("The premium in December 1996", "term, years", "percent", lines)


def _comparative_statics(model: ReserveOption, term: float) -> Exhibit:
    gradient = jax.grad(ReserveOption.spread)(model, term)
    level = model.rate_hedge(term, reserves_move=False)
    shock = model.rate_hedge(term, reserves_move=True)
    statements = {
        "domestic vol": (1, gradient.domestic_vol),
        "the dollar rate's vol": (1, gradient.rate_vol),
        "reserves": (-1, gradient.reserves),
        "reserves' loading on rate shocks": (-1, gradient.rate_loading),
        "the dollar rate's level": (-1, level.premium_slope),
        "a shock to the dollar rate": (1, shock.premium_slope),
    }
    return Exhibit(
        "Sections I and III: does the premium rise with",
        claims(
            {cause: sign for cause, (sign, _) in statements.items()},
            [derivative for _, derivative in statements.values()],
        ),
        f"{SIGNS} Ours are exact slopes in December 1996. A larger loading adds to the variance "
        "in equation 8, and so to the premium. Table I's loading is positive, so a rise in rates "
        f"comes with more reserves, and lowers the premium further: by {-shock.premium_slope:.2f} "
        f"bp for 1 bp, against {-level.premium_slope:.2f} without that. The model does not give "
        "the positive link that the paper sees in the market.",
    )


def _c_bond_premia(months: list[str]) -> Exhibit:
    bond = c_bond()
    flows = bond.cash_flows(np.array(DATES))
    yields = 100 * np.asarray(flows.bond_yield(np.array(C_BOND_PRICES) / 100).value)
    instalment = 100 * max((bond.amortisation or {}).values())
    dates = pd.to_datetime(list(DATES))
    name = "C-bond's premium"
    ours = pd.DataFrame({name: yields - TREASURY_PCT, "Treasury yield": TREASURY_PCT}, dates)
    theirs = pd.DataFrame({name: C_BOND_PREMIA_PCT}, dates)
    return Exhibit(
        "Appendix C and Table III: the C-bond, %",
        figures(["each of 21 repayments"], [5.86], [instalment], 3, 0.005)
        + figures(
            (f"premium, {month}" for month in months),
            C_BOND_PREMIA_PCT,
            yields - TREASURY_PCT,
            2,
            0.01,
        ),
        "Ours is the semiannual yield, at a price per 100 of current face, less Table II's "
        "Treasury yield. The paper does not print the cash flows or the Treasury rate that it "
        "used, and compounds continuously in Appendix C.",
        [Plot("Figure 2, on Table III's dates", "", "percent", ours, theirs)],
    )
