"""The options of the hazard-curve model."""

from dataclasses import dataclass

from sovjax.fitting.options import RecoveryOptions


@dataclass(frozen=True, kw_only=True)
class HazardCurveOptions(RecoveryOptions):
    """The model has no search, and its contracts are always standard ones."""
