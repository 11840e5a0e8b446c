"""Make a command's flags from the models' `Options`, and lay its help out in sections."""

import dataclasses
import functools
import inspect
import sys
import typing
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import NoneType, SimpleNamespace, UnionType
from typing import Annotated, Any, Literal, NamedTuple

from typer import Option
from typer.core import TyperCommand

from sovjax.errors import InputError
from sovjax.fitting.options import Declaration, PanelOptions
from sovjax.recipes import BUILT_IN, built_in_options, spec_for

Command = Callable[..., None]
_PLAIN_TYPES = (bool, int, float, str, Path)
# A command may declare this option itself, for every model.
_SHARED_WITH_COMMANDS = ("weight",)


class SectionedHelp(TyperCommand):
    """A command whose plain-text help has a section for each `rich_help_panel`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                title = getattr(parameter, "rich_help_panel", None) or usual
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


class ModelFlag(NamedTuple):
    """One field of a model's `Options`, as the command line takes it."""

    name: str  # of the field
    declaration: Declaration
    value_type: Any
    is_on_by_default: bool  # which gives a switch a --no- form too

    @property
    def spelling(self) -> str:
        return self.declaration.flag or _hyphenated(self.name)

    @property
    def help(self) -> str:
        repeats = typing.get_origin(self.value_type) is list
        return f"{self.declaration.help} Repeatable.".lstrip() if repeats else self.declaration.help

    @property
    def keyword(self) -> str:
        """The name of its argument, which cannot be one of a command's."""
        return f"option_{self.name}"

    def parameter(self, section: str | None, hidden: bool) -> inspect.Parameter:
        spelling = self.spelling
        if self.is_on_by_default:
            spelling += f"/--no-{spelling.lstrip('-')}"
        option = Option(
            spelling,
            metavar=self.declaration.metavar,
            help=self.help,
            hidden=hidden,
            rich_help_panel=section,
        )
        default = False if self.value_type is bool and not self.is_on_by_default else None
        return keyword_parameter(self.keyword, self.value_type, option, default)

    def value(self, given: Any) -> Any:
        """Return the option's value from the flag's, or None if the flag was not given."""
        if given is None or (given is False and not self.is_on_by_default):
            return None
        return self.declaration.parse(given) if self.declaration.parse else given


def flags_of(options: type[PanelOptions]) -> dict[str, ModelFlag]:
    """Return the flags by the option's name. An option whose type no flag can hold has none."""
    fields = {field.name: field for field in dataclasses.fields(options)}
    flags = {}
    for name, declaration in options.declarations().items():
        field = fields[name]
        value_type = _flag_type(declaration.flag_type or _annotation(options, field))
        if value_type is not None:
            factory = field.default_factory
            default = factory() if callable(factory) else field.default
            flags[name] = ModelFlag(name, declaration, value_type, default is True)
    return flags


def with_model_flags(command: Command, model: str | None, *, sampling: bool) -> Command:
    """Return `command` with the models' flags in place of its argument `options`.

    Args:
        command: Its `options` receives the flags that were given, as keywords of `sovjax.fit`.
        model: The model that the user named, if any. The help then shows only its flags. The
            others are still read, so that the error can say that the model does not use them.
        sampling: Whether to leave out of the help the options that only a fit uses.
    """
    parameters = list(inspect.signature(command).parameters.values())
    names = [parameter.name for parameter in parameters]
    reserved = {"--help", *map(_hyphenated, set(names) - {"model", "panels", "options"})}
    by_model = {name: flags_of(options) for name, options in built_in_options().items()}
    if model is not None and model not in BUILT_IN:
        by_model[model] = flags_of(spec_for(model).Options)
    named = by_model[model] if model else {}
    for flag in named.values():
        if flag.spelling in reserved and flag.name not in _SHARED_WITH_COMMANDS:
            raise InputError(
                f"The {model} model's option {flag.name} has the flag {flag.spelling}, which the "
                f"command {command.__name__} uses itself. Rename the option."
            )

    flags: dict[str, ModelFlag] = {}
    for model_flags in (named, *by_model.values()):
        for name, flag in model_flags.items():
            if name not in flags and flag.spelling not in reserved:
                flags[name] = flag
                reserved.add(flag.spelling)
    added = []
    for name, flag in flags.items():
        users = [user for user in BUILT_IN if name in by_model[user]]
        section = f"For the {model} model" if model else _section_title(users)
        is_offered = not (sampling and flag.declaration.fit_only) and (not model or name in named)
        added.append(flag.parameter(section, hidden=not is_offered))
    place = names.index("options")
    parameters[place : place + 1] = added

    def run(**arguments: Any) -> None:
        values = {name: flag.value(arguments.pop(flag.keyword)) for name, flag in flags.items()}
        given = {name: value for name, value in values.items() if value is not None}
        command(options=given, **arguments)

    return wrapper_of(command, run, parameters)


def keyword_parameter(
    name: str, value_type: Any, option: Any, default: Any = None
) -> inspect.Parameter:
    """Return the argument that Typer makes this `option` of."""
    annotation = Annotated[value_type | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def wrapper_of(command: Command, run: Command, parameters: Iterable[inspect.Parameter]) -> Command:
    """Give `run` the name and help of `command`, and the `parameters` that Typer will read."""
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    functools.update_wrapper(run, command)
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return run


def in_words(names: Sequence[str], conjunction: str = "and") -> str:
    """Return the names as "a, b and c"."""
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if names[1:] else names[0]


def _section_title(users: Sequence[str]) -> str:
    others = [name for name in BUILT_IN if name not in users]
    if not others:
        return "For every model"
    if len(others) < len(users):
        return f"For all but {in_words(others)}"
    return f"For {in_words(users)}"


def _hyphenated(name: str) -> str:
    return "--" + name.replace("_", "-")


def _annotation(options: type, field: "dataclasses.Field[Any]") -> Any:
    """Return a field's type, even if it is written as a string. Others' may not be importable."""
    if not isinstance(field.type, str):
        return field.type
    owner = next(base for base in options.__mro__ if field.name in inspect.get_annotations(base))
    alone = SimpleNamespace(__annotations__={field.name: field.type})
    try:
        return typing.get_type_hints(alone, vars(sys.modules[owner.__module__]))[field.name]
    except NameError:  # it is imported only for type checkers, so it is no plain type
        return Any


def _flag_type(annotation: Any) -> Any:
    """Return the type that Typer should read for an annotation, or None if it has none."""
    origin = typing.get_origin(annotation)
    members = [member for member in typing.get_args(annotation) if member is not NoneType]
    if origin in (typing.Union, UnionType) and len(members) == 1:
        return _flag_type(members[0])
    if origin in (list, Sequence) and members and members[0] in _PLAIN_TYPES:
        return list[members[0]]  # type: ignore[valid-type]
    return annotation if origin is Literal or annotation in _PLAIN_TYPES else None
