"""What is wrong with a posterior's draws. The marked default probabilities do not rest on them."""

from collections.abc import Iterator

from sovjax.fitting.batch import Tables
from sovjax.fitting.uses import Use
from sovjax.report.posterior import failed_checks
from sovjax.report.reasons.model import far_off, is_far_off, uncertain_devaluation
from sovjax.report.reasons.reason import MODEL, Level, Reason, is_vol

_WORST_R_HAT = 1.05
_FEWEST_EFFECTIVE_DRAWS = 30


def of_a_posterior(tables: Tables) -> Iterator[Reason]:
    sampler = tables["sampler"].iloc[0]
    advice = "The model's medians and intervals would change on another run. Draw more (--draws)."
    if sampler["worst_r_hat"] > _WORST_R_HAT:
        yield Reason(MODEL, Level.GRAVE, "The chains disagree", "", advice)
    if sampler["least_ess"] < _FEWEST_EFFECTIVE_DRAWS:
        yield Reason(MODEL, Level.GRAVE, "Too few draws are effective", "", advice)
    yield from _failed_checks(tables)
    bands = tables["bands"]
    last = {
        x["quantity"]: x for x in bands[bands["date"] == bands["date"].max()].to_dict("records")
    }
    if "model_bp" in last:
        market, model = (last[name]["q50"] for name in ("market_bp", "model_bp"))
        if is_far_off(market, model):
            yield far_off(f"The last spread is {market:.0f} bp, and the model's is {model:.0f}.")
    if fall := last.get("devaluation_on_default"):
        yield from uncertain_devaluation(fall["q50"], fall["q05"], fall["q95"])


def _failed_checks(tables: Tables) -> Iterator[Reason]:
    failed = failed_checks(tables)["shocks"].tolist()
    for use, of_vols in [(Use.FAIR, False), (Use.CURRENCY, True)]:
        if count := sum(is_vol(series) == of_vols for series in failed):
            total = sum(is_vol(series) == of_vols for series in tables["checks"]["shocks"])
            yield Reason(
                (use,),
                Level.CARE,
                "The market moves in ways that the model cannot",
                f"It fails {count} of {total} predictive checks.",
                "Its intervals assume that it is right, so take them to be too narrow.",
            )
