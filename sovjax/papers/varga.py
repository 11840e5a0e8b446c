"""Varga's Table III, footnote 12, section III, and Figures 1 and 2."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from sovjax.models.reserve_option import ReserveOption
from sovjax.papers.figures import SIGNS, Exhibit, Paper, Plot, claims, figures
from sovjax.papers.printed import varga

_EXTRA_LOAN = 60.0
_PREMIUM_WITH_LOAN_PCT = 5.53
_BEST_TERM = 30
_BEST_SHARE_IN_TEXT = 100
_BEST_SHARE_IN_CAPTION = 25


def reproduce() -> Paper:
    model = ReserveOption(
        **{name: np.array(values) for name, values in varga.DEBT.items()},
        **{name: np.sqrt(12) * np.array(values) for name, values in varga.VOLS.items()},
    )
    terms = np.array(varga.TERMS)
    months = [date[:7] for date in varga.DATES]
    floors = 100 * np.log(np.asarray(model.debt / model.reserves)) / terms
    below = int(np.sum(np.array(varga.PREMIA_PCT) < floors))
    last = jax.tree.map(lambda field: field[-1], model)
    borrowed = replace(last, reserves=last.reserves + _EXTRA_LOAN)
    owing = replace(borrowed, debt=last.debt + _EXTRA_LOAN)
    best = last.best_mix()
    return Paper(
        "Varga (1998): reserves",
        [
            Exhibit(
                "Table III and footnote 12: the model's premium, %",
                figures(
                    [*months, f"{months[-1]} with {_EXTRA_LOAN:g} more reserves"],
                    [*varga.PREMIA_PCT, _PREMIUM_WITH_LOAN_PCT],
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
            _c_bond(months),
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


def _c_bond(months: list[str]) -> Exhibit:
    bond = varga.c_bond()
    flows = bond.cash_flows(np.array(varga.DATES))
    yields = 100 * np.asarray(flows.bond_yield(np.array(varga.C_BOND_PRICES) / 100).value)
    instalment = 100 * max((bond.amortisation or {}).values())
    dates = pd.to_datetime(list(varga.DATES))
    name = "C-bond's premium"
    ours = pd.DataFrame(
        {name: yields - varga.TREASURY_PCT, "Treasury yield": varga.TREASURY_PCT}, dates
    )
    theirs = pd.DataFrame({name: varga.C_BOND_PREMIA_PCT}, dates)
    return Exhibit(
        "Appendix C and Table III: the C-bond, %",
        figures(["each of 21 repayments"], [5.86], [instalment], 3, 0.005)
        + figures(
            (f"premium, {month}" for month in months),
            varga.C_BOND_PREMIA_PCT,
            yields - varga.TREASURY_PCT,
            2,
            0.01,
        ),
        "Ours is the semiannual yield, at a price per 100 of current face, less Table II's "
        "Treasury yield. The paper does not print the cash flows or the Treasury rate that it "
        "used, and compounds continuously in Appendix C.",
        [Plot("Figure 2, on Table III's dates", "", "percent", ours, theirs)],
    )
