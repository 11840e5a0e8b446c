"""What a program can be written against: names, arguments, commands, flags and columns."""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import typer

import sovjax as sj
from sovjax.cli.app import app

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def arguments_of(function):
    """Each one's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def python_surface():
    """By dotted name: a callable's arguments, an enum member's value, or None for an attribute."""
    surface = {}
    for name in sj.__all__:
        value = getattr(sj, name)
        if not inspect.isclass(value):
            surface[name] = arguments_of(value)
        elif issubclass(value, enum.Enum):
            surface |= {f"{name}.{member.name}": member.value for member in value}
        elif issubclass(value, BaseException):
            surface |= {f"{name}({base.__name__})": None for base in value.__mro__[1:-2]}
        else:
            surface[name] = arguments_of(
                value.__init__ if dataclasses.is_dataclass(value) else value
            )
            fields = getattr(value, "__dataclass_fields__", ())
            for member in sorted(m for m in {*dir(value), *fields} if not m.startswith("_")):
                is_method = member not in fields and callable(getattr(value, member))
                if not hasattr(tuple, member):
                    method = getattr(value, member) if is_method else None
                    surface[f"{name}.{member}"] = method and arguments_of(method)
    return surface


def command_surface():
    """By command and then flag, or an argument's position."""
    return {
        name: {
            (p.opts[0] if p.param_type_name == "option" else str(n)): {
                "switch": getattr(p, "is_flag", False),
                "repeats": p.multiple or p.nargs == -1,
                "required": p.required,
                "default": None if p.default is None else str(p.default),
            }
            for n, p in enumerate(command.params)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def assert_keeps_released_output(result, case):
    """`result` has each table, column and parameter of that saved one, in the same places."""
    for release in RELEASES:
        for name, old in recorded(release, case)["tables"].items():
            assert list(result.tables[name])[: len(old)] == list(old), name
            if "parameter" in old:
                assert set(old["parameter"]["values"]) <= set(result.tables[name]["parameter"])
