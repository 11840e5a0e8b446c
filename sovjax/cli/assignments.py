"""Options of the form NAME=VALUE or LOW,HIGH."""

from typing import Any

from sovjax.errors import InputError, suggestion


def parse_fixed(options: list[str]) -> dict[str, float]:
    parsed = _parse(options, "--fix", "jump_variance=0")
    return {name: value for name, (value,) in parsed.items()}


def parse_bounds(options: list[str]) -> dict[str, tuple[float, float]]:
    parsed = _parse(options, "--bound", "beta=-1,5")
    return {name: (lower, upper) for name, (lower, upper) in parsed.items()}


def parse_priors(options: list[str]) -> dict[str, list[float]]:
    return _parse(options, "--prior", "jump_mean=0.1,0.7")


def parse_overrides(options: list[str]) -> dict[str, float]:
    return {name: value for name, (value,) in _parse(options, "--set", "recovery=0.25").items()}


def parse_shocks(options: list[str]) -> dict[str, float]:
    scales = {"fx_pct": 1e-2, "rate_bp": 1e-4, "vol_pct": 1e-2, "spread_bp": 1e-4}
    shocks = {}
    for name, (size,) in _parse(options, "--shock", "fx_pct=10").items():
        if name not in scales:
            raise InputError(f"There is no shock '{name}'. {suggestion(name, scales)}")
        shocks[name.partition("_")[0]] = size * scales[name]
    return shocks


def parse_conventions(options: list[str]) -> dict[str, Any]:
    from sovjax.estimation.options import EVERY_COUNTRY
    from sovjax.market.deltas import CHOICES, FXConvention

    rules = {word: (name, word) for name in ("delta", "strangle") for word in CHOICES[name]}
    rules |= {f"atm_{word}": ("atm", word) for word in CHOICES["atm"]}
    parsed = {}
    for option in options:
        country, _, text = map(str.strip, option.rpartition("="))
        words = [word.strip().lower().replace("-", "_") for word in text.split(",")]
        for word in words:
            if word not in rules:
                raise InputError(f"--convention has no rule '{word}'. {suggestion(word, rules)}")
        fields = dict(rules[word] for word in words)
        if len(fields) < len(words) or (country or EVERY_COUNTRY) in parsed:
            raise InputError(f"--convention {option} sets something twice. Keep one.")
        parsed[country or EVERY_COUNTRY] = FXConvention(**fields)
    return parsed


def parse_range(option: str | None, flag: str, example: str) -> list[float] | None:
    return None if option is None else _numbers(option, f"{flag} {option}", f"{flag} {example}")


def _numbers(text: str, given: str, example: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != example.count(",") + 1:
        raise InputError(f"{given} cannot be read. Write it like {example}")
    return numbers


def _parse(options: list[str], flag: str, example: str) -> dict[str, list[float]]:
    parsed: dict[str, list[float]] = {}
    for option in options:
        name, _, text = map(str.strip, option.partition("="))
        numbers = _numbers(text, f"{flag} {option}", f"{flag} {example}")
        if name in parsed:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        parsed[name] = numbers
    return parsed
