"""A batch of independent calibrations, as one pytree."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from sovjax.errors import InputError, suggestion
from sovjax.fitting.likelihood import Likelihood, Outputs, default_curves, on_last_date
from sovjax.fitting.parameters import Bounds, Parameter
from sovjax.numerics.arrays import as_float
from sovjax.numerics.module import Module
from sovjax.priors.sinh_normal import SinhNormal

ByName = Mapping[str, ArrayLike]
ByLane = Float[Array, " lanes"]


class Problem(Module):
    """A batch of independent calibrations, called lanes, which are on every array's first axis.

    `sovjax.calibration_problem` builds one from a panel, and `from_arrays` from your own
    likelihood. Its methods take `parameters` as a dict by name, of an array by lane or of one
    number for all. They are pure, and work under `jit`, `vmap` and `grad`.

    Attributes:
        quotes: By panel column, an array of lanes x dates in the column's units, with NaN where
            nothing is quoted. A lane that is one date has no date axis.
    """

    quotes: dict[str, Float[Array, "lanes ..."]]
    _data: Any  # whatever else the likelihood needs
    _bounds: Bounds
    _priors: SinhNormal  # of each parameter, for a sampler
    _starts: Any  # lanes x starts x parameters. A start of NaN is not tried
    _likelihood: Likelihood = eqx.field(static=True)

    @classmethod
    def from_arrays(
        cls,
        likelihood: Likelihood,
        quotes: Mapping[str, Float[ArrayLike, "lanes ..."]],
        parameters: Sequence[Parameter],
        *,
        data: Any = None,
        starts: Float[ArrayLike, "#lanes #starts parameters"] | None = None,
    ) -> "Problem":
        """Build a problem with no file or DataFrame. Call it outside `jit`.

        Args:
            likelihood: What is computed for one lane.
            quotes: By name, arrays with the lanes on their first axis and NaN where missing.
            parameters: One for each of the likelihood's `names`. Its `lower` and `upper` may be
                arrays by lane.
            data: A pytree of any other arrays that the likelihood needs, with the lanes first.
            starts: Starting points for the search. By default, the centre of each prior.
        """
        _check_comparable(likelihood)
        by_name = {parameter.name: parameter for parameter in parameters}
        if missing := [name for name in likelihood.names if name not in by_name]:
            raise InputError(
                f"The likelihood names {', '.join(missing)}. Give a Parameter for each."
            )
        quotes = {name: np.asarray(column, float) for name, column in quotes.items()}
        data = jax.tree.map(np.asarray, data)
        counts = {leaf.shape[:1] for leaf in jax.tree.leaves((quotes, data))}
        if len(counts) != 1 or counts == {()}:
            raise InputError(
                "Give every quote and every array of data the same first axis of lanes."
            )
        lanes = counts.pop()

        def by_lane(rows: Sequence[Sequence[Any]]) -> list[np.ndarray]:
            return [
                np.column_stack([np.broadcast_to(value, lanes) for value in field]).astype(float)
                for field in zip(*rows, strict=True)
            ]

        ordered = [by_name[name] for name in likelihood.names]
        bounds = Bounds(*by_lane([(p.lower, p.upper, p.scale) for p in ordered]))
        priors = SinhNormal(*by_lane([p.prior_distribution() for p in ordered]))
        if starts is None:
            starts = (priors.scale * np.sinh(priors.centre))[:, None]
        return cls(quotes, data, bounds, priors, bounds.moved_inside(starts), likelihood)  # type: ignore[arg-type]

    @property
    def start(self) -> dict[str, ByLane]:
        """The first of the points that `calibrate` starts from."""
        return self._named(self._starts[..., 0, :])

    @property
    def bounds(self) -> dict[str, tuple[ByLane, ByLane]]:
        """The least and the greatest value of each parameter, which are equal if it is held."""
        lower = self._named(self._bounds.lower)
        upper = self._named(self._bounds.upper)
        return {name: (lower[name], upper[name]) for name in lower}

    @property
    def weight(self) -> ByLane:
        """The power to which a fit raises each lane's likelihood, beside its prior."""
        return _log_priors_and_weights(self, self._starts[:, 0])[1]

    def log_likelihood(self, parameters: ByName) -> ByLane:
        """Return each lane's log likelihood. It is NaN with no quotes, or an impossible one."""
        return _log_likelihoods(self, self._stack_parameters(parameters))

    def log_prior(self, parameters: ByName) -> ByLane:
        """Return the log of each lane's prior density, up to a constant.

        `calibrate` maximises `log_prior + weight * log_likelihood`. The prior is zero for a model
        that has none, and with `as_published`.
        """
        return _log_priors_and_weights(self, self._stack_parameters(parameters))[0]

    def outputs(self, parameters: ByName) -> Outputs:
        """Return fitted and predicted quotes, states and default curves, by lane and date."""
        return _outputs(self, self._stack_parameters(parameters))

    def model(self, parameters: ByName) -> Any:
        """Return the pricing model on each lane's last date, with its fields by lane."""
        return _last_models(self, self._stack_parameters(parameters))

    def simulate(self, parameters: ByName, key: Array) -> dict[str, Float[Array, "lanes ..."]]:
        """Return quotes that are drawn from the model with a JAX random `key`.

        They have the shapes, units and gaps of `quotes`, and so are ready for `with_quotes`.
        """
        return _simulated(
            self, self._stack_parameters(parameters), jax.random.split(key, len(self))
        )

    def with_quotes(self, quotes: ByName) -> "Problem":
        """Return the problem with these columns replaced. Its starts, bounds and priors stay."""
        _refuse_unknown(quotes, list(self.quotes), "column")
        new = {name: _shaped(name, quotes[name], self.quotes[name].shape) for name in quotes}
        return replace(self, quotes=self.quotes | new)

    def unconstrain(self, parameters: ByName) -> dict[str, ByLane]:
        """Map the parameters from their bounds to the whole real line."""
        return self._named(self._bounds.unconstrain(self._stack_parameters(parameters)))

    def constrain(self, free: ByName) -> dict[str, ByLane]:
        """Invert `unconstrain`."""
        return self._named(self._bounds.constrain(self._stack_parameters(free)))

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, lanes: Any) -> "Problem":
        """Return some lanes, still with their axis, by a number, a slice, a list or a mask."""
        if not isinstance(lanes, slice | jax.core.Tracer):
            lanes = np.arange(len(self))[np.atleast_1d(np.asarray(lanes))]
        elif not isinstance(lanes, slice):
            lanes = jnp.atleast_1d(lanes)
        return jax.tree.map(itemgetter(lanes), self)

    def __repr__(self) -> str:
        names = ", ".join(self._likelihood.names)
        columns = ", ".join(self.quotes)
        lanes = "1 lane" if len(self) == 1 else f"{len(self)} lanes"
        return f"<Problem of {lanes}: {names}; from {columns}>"

    def _named(self, matrix: Any) -> dict[str, Any]:
        return {name: matrix[..., n] for n, name in enumerate(self._likelihood.names)}

    def _stack_parameters(self, parameters: ByName) -> Array:
        check_float64()
        names = self._likelihood.names
        _refuse_unknown(parameters, [*names, *self._likelihood.derived], "parameter")
        if missing := [name for name in names if name not in parameters]:
            raise InputError(
                f"No value is given for {', '.join(missing)}. To keep the starting values, give "
                "problem.start | parameters."
            )
        return jnp.stack([_shaped(name, parameters[name], (len(self),)) for name in names], axis=-1)

    def _parameters(self) -> list[Parameter]:
        """Return the parameters, with fields that are by lane if the problem has that axis."""
        lower, upper, scale = self._bounds
        return [
            Parameter(
                name,
                lower[..., n],
                upper[..., n],
                scale[..., n],
                prior=SinhNormal(*(field[..., n] for field in self._priors)),
            )
            for n, name in enumerate(self._likelihood.names)
        ]

    def _lane(self, number: int) -> "Problem":
        """Return one lane without its axis, which is what the methods below take."""
        return jax.tree.map(itemgetter(number), self)

    def _prepared(self) -> Any:
        return self._likelihood.prepare(self.quotes, self._data)

    def _is_usable(self) -> Array:
        """Return whether no quote is impossible, and there is one if anything is estimated."""
        is_possible = jnp.asarray(True)
        is_quoted = jnp.all(self._bounds.lower == self._bounds.upper) | (not self.quotes)
        for name, quotes in self.quotes.items():
            least = -jnp.inf if name.startswith(self._likelihood.signed_prefixes) else 0
            is_possible &= ~jnp.any((quotes <= least) | (quotes == jnp.inf))
            is_quoted |= ~jnp.isnan(quotes).all()
        return is_possible & is_quoted

    def _guarded_inputs(self, values: Array) -> tuple[Array, Array, Any]:
        """Return whether the lane can be evaluated, its values, and what is prepared for it.

        If it cannot, it passes no gradient back. Even a NaN times zero would spoil a shared input.
        """
        is_valid = self._is_usable() & jnp.isfinite(values).all()
        values, quotes = jax.tree.map(
            lambda x: jnp.where(is_valid, x, lax.stop_gradient(x)), (values, self.quotes)
        )
        return is_valid, values, self._likelihood.prepare(quotes, self._data)


def lane_outputs(likelihood: Likelihood, values: Array, prepared: Any, key: Any = None) -> Outputs:
    """Return one lane's outputs, with its default curves and each field of its model by date."""
    outputs = likelihood.outputs(values, prepared, key)
    if outputs.default_probabilities is None:
        outputs = outputs._replace(default_probabilities=default_curves(outputs.model))
    if (dates := outputs.default_probabilities.shape[:-1]) == (1,):
        return outputs
    return outputs._replace(model=jax.tree.map(lambda x: jnp.broadcast_to(x, dates), outputs.model))


def check_float64() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError(
            'A calibration needs float64. Call jax.config.update("jax_enable_x64", True) first.'
        )


@jax.jit
@jax.vmap
def _log_likelihoods(lane: Problem, values: Array) -> Array:
    is_valid, values, prepared = lane._guarded_inputs(values)
    return jnp.where(is_valid, lane._likelihood.log_likelihood(values, prepared).sum(), jnp.nan)


@jax.jit
@jax.vmap
def _log_priors_and_weights(lane: Problem, values: Array) -> tuple[Array, Array]:
    prepared = lane._prepared()
    return lane._likelihood.log_prior(values, prepared), lane._likelihood.weight(prepared)


@jax.jit
@jax.vmap
def _outputs(lane: Problem, values: Array) -> Outputs:
    return lane_outputs(lane._likelihood, *lane._guarded_inputs(values)[1:])


@jax.jit
@jax.vmap
def _last_models(lane: Problem, values: Array) -> Any:
    _, values, prepared = lane._guarded_inputs(values)
    if (last := getattr(lane._data, "last_date", None)) is None:
        return lane._likelihood.last_model(values, prepared)
    # A user's filter may well run on over the padding of a `History`.
    return on_last_date(lane._likelihood.outputs(values, prepared).model, last)


@jax.jit
@jax.vmap
def _simulated(lane: Problem, values: Array, key: Array) -> dict[str, Array]:
    drawn = lane._likelihood.simulate(*lane._guarded_inputs(values)[1:], key)
    return {
        name: jnp.where(jnp.isnan(quotes), jnp.nan, drawn.get(name, quotes))
        for name, quotes in lane.quotes.items()
    }


def _check_comparable(likelihood: Likelihood) -> None:
    """Refuse a likelihood that could be taken for another, and so get its compiled program."""
    name = type(likelihood).__name__
    undeclared = vars(likelihood).keys() - {field.name for field in fields(likelihood)}
    if undeclared and type(likelihood).__eq__ is not Likelihood.__eq__:
        raise InputError(f"{name} is a dataclass, so declare {min(undeclared)} as a field.")
    try:
        hash(likelihood)
    except TypeError:
        raise InputError(
            f"{name} has an attribute that is an array, a list or a dict. Use numbers, text and "
            "tuples, and pass any arrays as data."
        ) from None


def _refuse_unknown(given: ByName, known: list[str], what: str) -> None:
    if not isinstance(given, Mapping):
        raise InputError(
            f"Give a dict by {what}, not a {type(given).__name__}: {', '.join(known)}."
        )
    for name in given:
        if name not in known:
            raise InputError(f"The problem has no {what} '{name}'. {suggestion(name, known)}")


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = as_float(value if isinstance(value, jax.Array) else np.asarray(value, float))
    try:
        return jnp.broadcast_to(array.astype(float), shape)
    except ValueError:
        raise InputError(
            f"{name} has the shape {array.shape}. Give it {shape}, lanes first."
        ) from None
