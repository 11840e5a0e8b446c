"""What a result is used for. Each use has a verdict of its own."""

from enum import StrEnum


class Use(StrEnum):
    DEFAULT = "default probability"
    ENDS = "curve's ends"
    FAIR = "fair value"
    CURRENCY = "currency's part"

    @property
    def meaning(self) -> str:
        return {
            Use.DEFAULT: "within five years",
            Use.ENDS: "the probabilities within one year and ten",
            Use.FAIR: "the model's own spread, behind rich and cheap",
            Use.CURRENCY: "its fall on default, and its share of the risk",
        }[self]
