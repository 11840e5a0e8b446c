"""Options of the form NAME=VALUE."""

from sovjax.errors import InputError


def parse_fixed(options: list[str]) -> dict[str, float]:
    parsed = _parse(options, "--fix", "jump_variance=0")
    return {name: value for name, (value,) in parsed.items()}


def parse_bounds(options: list[str]) -> dict[str, tuple[float, float]]:
    parsed = _parse(options, "--bound", "beta=-1,5")
    return {name: (lower, upper) for name, (lower, upper) in parsed.items()}


def _parse(options: list[str], flag: str, example: str) -> dict[str, list[float]]:
    parsed: dict[str, list[float]] = {}
    for option in options:
        name, _, text = map(str.strip, option.partition("="))
        try:
            numbers = [float(part) for part in text.split(",")]
        except ValueError:
            numbers = []
        if len(numbers) != example.count(",") + 1:
            raise InputError(f"{flag} {option} cannot be read. Write it like {flag} {example}")
        if name in parsed:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        parsed[name] = numbers
    return parsed
