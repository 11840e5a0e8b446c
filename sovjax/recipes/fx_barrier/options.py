"""The options of the FX barrier model."""

from dataclasses import dataclass

from sovjax.fitting.options import BondOptions


@dataclass(frozen=True, kw_only=True)
class FXBarrierOptions(BondOptions):
    """It takes those of any model that is fitted to bonds."""
