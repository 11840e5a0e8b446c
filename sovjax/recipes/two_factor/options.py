"""The options of the two-factor model."""

from dataclasses import dataclass

from sovjax.fitting.options import BondOptions, iso_date, list_of, one_of, option, starts_option


@dataclass(frozen=True, kw_only=True)
class TwoFactorOptions(BondOptions):
    """The options of any model that is fitted to bonds, with its periods and the drift of fx."""

    published_recovery = 0.25

    starts: int = starts_option(3)
    splits: list[str] | None = option(
        None,
        "Start a period on this date.",
        check=list_of(iso_date("split")),
        flag="--split",
        metavar="DATE|none",
        parse=lambda dates: [] if dates == ["none"] else dates,
    )
    drift: str | None = option(
        None,
        "The drift of fx.",
        check=one_of("fitted", "zero", "parity"),
        metavar="fitted|zero|parity",
    )
