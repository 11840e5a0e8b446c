"""Options of the form NAME=VALUE or LOW,HIGH."""

from sovjax.errors import InputError


def parse_fixed(options: list[str]) -> dict[str, float]:
    parsed = _parse(options, "--fix", "jump_variance=0")
    return {name: value for name, (value,) in parsed.items()}


def parse_bounds(options: list[str]) -> dict[str, tuple[float, float]]:
    parsed = _parse(options, "--bound", "beta=-1,5")
    return {name: (lower, upper) for name, (lower, upper) in parsed.items()}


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
