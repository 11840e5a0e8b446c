"""A folder for each model, and the registry that finds a model by its name.

In a folder, `options.py` declares the user's choices, `inputs.py` reads a country and builds the
problem, `likelihood.py` is the model in JAX, `tables.py` turns its outputs into tables, `charts.py`
presents those, and `spec.py` ties them together. Nothing is imported until it is needed.
"""

from dataclasses import Field
from importlib.metadata import EntryPoint, entry_points
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from sovjax.errors import InputError, suggestion

if TYPE_CHECKING:
    from sovjax.fitting.options import PanelOptions
    from sovjax.fitting.spec import ModelSpec

ENTRY_POINT_GROUP = "sovjax.models"
# By name: the folder, the class in its `spec.py`, and the class in its `options.py`.
BUILT_IN = {
    "cdfx": ("cdfx", "CDFXSpec", "CDFXOptions"),
    "cdfx-central-tendency": ("cdfx", "CentralTendencySpec", "CDFXOptions"),
    "fx-barrier": ("fx_barrier", "FXBarrierSpec", "FXBarrierOptions"),
    "two-factor": ("two_factor", "TwoFactorSpec", "TwoFactorOptions"),
    "reserves": ("reserves", "ReservesSpec", "ReservesOptions"),
    "strategic-default": ("strategic_default", "StrategicDefaultSpec", "StrategicDefaultOptions"),
    "hazard-curve": ("hazard_curve", "HazardCurveSpec", "HazardCurveOptions"),
    "global-factor": ("global_factor", "GlobalFactorSpec", "GlobalFactorOptions"),
}


def spec_for(model: "str | ModelSpec") -> "ModelSpec":
    """Return the spec of a built-in or installed model, or check one that the user gives.

    A name is only ever looked up. It is never imported, since it may come from a saved file.
    """
    if not isinstance(model, str):
        return _checked(model)
    if model in BUILT_IN:
        folder, class_name, _ = BUILT_IN[model]
        return resolve_name(f"{__name__}.{folder}.spec:{class_name}")()
    installed = installed_models()
    if model not in installed:
        hint = suggestion(model.lower(), [*BUILT_IN, *installed])
        raise InputError(f"There is no model '{model}'. {hint}")
    try:
        loaded = installed[model].load()
    except Exception as error:
        raise InputError(
            f"The model '{model}' is installed, but {installed[model].value} cannot be loaded "
            f"({error!r:.200}). Repair or reinstall its package."
        ) from None
    spec = _checked(loaded() if isinstance(loaded, type) else loaded)
    if spec.name != model:
        raise InputError(
            f"The entry point '{model}' gives the model '{spec.name}'. Name both alike."
        )
    return spec


def installed_models() -> dict[str, EntryPoint]:
    """Return the entry points of other packages' models, by name."""
    points = entry_points(group=ENTRY_POINT_GROUP)
    return {point.name: point for point in points if point.name not in BUILT_IN}


def built_in_options() -> "dict[str, type[PanelOptions]]":
    """Return each built-in model's `Options`, without loading JAX."""
    return {
        name: resolve_name(f"{__name__}.{folder}.options:{options}")
        for name, (folder, _, options) in BUILT_IN.items()
    }


def _checked(spec: Any) -> "ModelSpec":
    from sovjax.fitting.spec import ModelSpec

    if isinstance(spec, type) and issubclass(spec, ModelSpec):
        raise InputError(f"The model is a class. Give an instance, {spec.__name__}().")
    if not isinstance(spec, ModelSpec):
        raise InputError(f"The model is {spec!r}. Give its name, or an instance of ModelSpec.")
    needed = ["name", "parameters"]
    builders = "build_problem", "likelihood_for"
    if all(getattr(type(spec), name) is getattr(ModelSpec, name) for name in builders):
        needed.append("likelihood")
    if lacking := [name for name in needed if not hasattr(spec, name)]:
        raise InputError(f"{type(spec).__name__} has no {lacking[0]}. Set it as a class attribute.")
    if any(isinstance(value, Field) for value in vars(spec.Options).values()):
        raise InputError(f"Decorate {spec.Options.__name__} with @dataclass(frozen=True).")
    if spec.name in BUILT_IN and not type(spec).__module__.startswith(f"{__name__}."):
        raise InputError(f"A built-in model is called '{spec.name}'. Give yours another name.")
    return spec
