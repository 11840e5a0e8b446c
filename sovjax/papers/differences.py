"""Where sovjax differs from each paper, and why. Each is a finding and then its reason."""

CARR_WU = {
    "The model's mean CDS curve slopes upward less than the market's.": (
        "Table 4's estimates match the mean option quotes, but miss the mean CDS curve. The "
        "paper's own Table 3 has errors of the same signs."
    ),
    "We price a CDS as the standard contract.": (
        "The paper's quarterly sums overstate the spread. They give 70.2 bp for Mexico at one "
        "year, where the exact integral gives 66.7 bp."
    ),
    "We use an iterated filter, with the factors' exact mean and variance.": (
        "The paper's unscented filter is rough after large moves, and its search may not converge."
    ),
    "We measure an option's error in vol, at the quoted delta.": (
        "The paper measures it at the quoted strike. A noisy quote moves its own strike, which "
        "biases the estimates when the smile is steep."
    ),
    "We add priors, and mark default probabilities to each date's quotes.": (
        "With few option tenors, the likelihood alone runs some parameters to their bounds, and "
        "its best peak can miss the CDS badly."
    ),
}
ROCHA_GARCIA = {
    "Russia's spread curve is humped, where the text says that it slopes upward.": (
        "The paper's own default probabilities imply a peak within ten years. The text may mean "
        "only the durations of Russia's bonds."
    ),
    "At or past the barrier, default is certain.": "The absolute value in equation A5 hides this.",
    "We add a chance of sudden default.": (
        "A diffusion cannot reach the barrier tomorrow, so the paper's short spreads are near "
        "zero, and the market's are not."
    ),
    "We price each bond from its cash flows.": (
        "The paper treats it as a zero-coupon bond at its duration, which is an approximation."
    ),
}
HUI_LO_CHAU = {
    "Brazil's 30-year spread responds more to the exchange rate than the text says.": (
        "The text gives one regression slope for the whole period. The model's slope changes with "
        "the exchange rate, and ours is at the period's mean."
    ),
    "One aggregate error in Table 6 does not follow from its rows.": (
        "For Brazil after 2008, Tables 2 and 6 cannot rest on the same observations."
    ),
    "We correct three misprints.": (
        "The log drift is alpha - sigma_S^2 / 2, the sigma_L of equation 11 is sigma_S, and the "
        "last form of equation 17 drops the recovery."
    ),
    "We offer an exact method beside the paper's formula.": (
        "That formula is exact only at zero correlation. At 20 years and a correlation of -0.5, "
        "it gives 174 bp where the true spread is 206 bp."
    ),
    "We choose the shape of the moving barrier, and the short rate's moments.": (
        "The paper states neither."
    ),
    "We fit a drift and a chance of sudden default, as well as the barrier.": (
        "The barrier alone leaves much larger errors on market spreads."
    ),
}
VARGA = {
    "Our premia are higher than Table III's, which cannot be reproduced.": (
        "Debt is worth at most the reserves, which puts a floor under the premium. At Table II's "
        "figures, every printed premium is below that floor."
    ),
    "The C-bond's premia are a little lower than the paper's.": (
        "The paper prints neither the cash flows nor the Treasury rate that it used."
    ),
    "The cheapest debt is all floating.": (
        "The text agrees. The caption of Figure 1, which says 25%, contradicts it."
    ),
    "Two effects of the dollar rate have the opposite sign.": (
        "In Table I, reserves rise with rates, so a shock to rates lowers the premium. A larger "
        "loading on those shocks adds variance, so it raises the premium."
    ),
    "We correct several formulas.": (
        "The yield under equation 11 has the wrong sign, and equation 18 adds a present value to "
        "a future one. Equations B.5 and B.6 share one draw, though their correlation is "
        "sqrt(3) / 2."
    ),
}
JEANNERET = {
    "We read the base case's growth as 5%, and not the printed 0.05%.": (
        "The haircut and the spreads that the paper quotes fit only 5%."
    ),
    "We correct the sign of equation 13.": "As printed, it gives a haircut above 100%.",
    "Renegotiation widens the spread by less than the paper's 50%.": (
        "We use equation 24, which defines the spread. The paper's figure fits equation 25, "
        "which leaves out the haircut."
    ),
    "We cannot match the debt ratio of footnote 25.": (
        "It is an average over cases that the paper does not list."
    ),
    "The economy's value rises faster with revenue than footnote 30 says.": (
        "The footnote leaves out the net benefit of the debt, which also grows with revenue."
    ),
    "We fit the debt service and the growth to spreads.": (
        "The paper sets them from the debt ratio and its base case, and so does not try to match "
        "the level of spreads."
    ),
}
