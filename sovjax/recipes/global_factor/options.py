"""The options of the global-factor model."""

from dataclasses import dataclass

from sovjax.fitting.options import RecoveryOptions, duration_option


@dataclass(frozen=True, kw_only=True)
class GlobalFactorOptions(RecoveryOptions):
    """The model has one starting point, and its contracts are always standard ones."""

    duration: float | None = duration_option()
