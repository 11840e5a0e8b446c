"""The options of the FX barrier model."""

from dataclasses import dataclass

from sovjax.fitting.options import BondOptions


@dataclass(frozen=True, kw_only=True)
class FXBarrierOptions(BondOptions):
    """The model takes the options of any that is fitted to bonds."""
