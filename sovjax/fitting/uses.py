"""What a result is used for. Each use has a verdict of its own."""

from enum import StrEnum


class Use(StrEnum):
    DEFAULT = "default probability"  # within five years
    ENDS = "curve's ends"  # the default probabilities within one year and ten
    FAIR = "fair value"  # the model's own spread, behind rich and cheap
    CURRENCY = "currency's part"  # its fall on default, and its share of the risk
