"""The options of the strategic-default model."""

from dataclasses import dataclass

from sovjax.fitting.options import (
    PanelOptions,
    option,
    persistent_errors_option,
    starts_option,
    switch,
)


@dataclass(frozen=True, kw_only=True)
class StrategicDefaultOptions(PanelOptions):
    """The model takes no recovery, as it derives the haircut itself."""

    starts: int = starts_option(2)
    smooth_pasting: bool = option(False, "Use the boundary that maximises net value.", check=switch)
    persistent_errors: bool = persistent_errors_option()
