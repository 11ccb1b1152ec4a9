"""Parameters: a number, one number for each neuron or synapse, or a distribution."""

import dataclasses
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float32, Int64

from vessel.errors import InputError
from vessel.exact.random import Stream
from vessel.exact.table import is_table
from vessel.validation.arguments import number, numbers_of, require
from vessel.values.ids import Ids

Tree = TypeVar("Tree")
Counters: TypeAlias = range | Int64[np.ndarray, " n"]
# A float, a sequence, an array or a Distribution when given, and a float32 array once built.
Parameter: TypeAlias = Any


class Distribution(ABC):
    """Values to be drawn when the network is built, from a stream named after the parameter."""

    @abstractmethod
    def draw(self, stream: Stream, counters: Counters) -> Float32[np.ndarray, " n"]:
        """One value for each counter."""


@dataclass(frozen=True)
class Uniform(Distribution):
    """Values spread evenly from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not number(self.low, "low") <= number(self.high, "high"):
            raise InputError(f"low ({self.low}) is above high ({self.high})")

    def draw(self, stream: Stream, counters: Counters) -> Float32[np.ndarray, " n"]:
        """One value for each counter."""
        values = stream.uniform(counters)
        values *= np.float32(self.high - self.low)
        values += np.float32(self.low)
        # Rounding could reach `high`, which as a delay may be a whole step more.
        top = np.nextafter(np.float32(self.high), np.float32(self.low))
        return np.minimum(values, top, out=values)


@dataclass(frozen=True)
class Normal(Distribution):
    """Gaussian values, clipped to lie from `low` to `high`."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        number(self.mean, "mean")
        if number(self.sd, "sd") < 0:
            raise InputError(f"sd must not be negative, but is {self.sd}")
        for name, bound in (("low", self.low), ("high", self.high)):
            if bound not in (-math.inf, math.inf):
                number(bound, name)
        if self.low > self.high:
            raise InputError(f"low ({self.low}) is above high ({self.high})")

    def draw(self, stream: Stream, counters: Counters) -> Float32[np.ndarray, " n"]:
        """One value for each counter."""
        values = stream.normal(counters) * np.float32(self.sd) + np.float32(self.mean)
        return np.clip(values, np.float32(self.low), np.float32(self.high))


class Checked(eqx.Module):
    """A model, input or rule with conditions on its parameters."""

    @abstractmethod
    def check(self, dt: float) -> None:
        """Raise an `InputError` if they don't hold. Called once every parameter is an array."""


def _is_parameter(node: Any) -> bool:
    if is_table(node) or isinstance(node, list):
        return True
    is_plain = isinstance(node, Sequence) and not hasattr(node, "_fields")
    return is_plain and all(isinstance(item, numbers.Real) for item in node)


def map_parameters(function: Callable[[str, Any], Any], tree: Tree) -> Tree:
    """Replace each parameter by `function(name, parameter)`. Tables stay as they are."""

    def visit(path: tuple, leaf: Any) -> Any:
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        return leaf if is_table(leaf) else function(name, leaf)

    return jax.tree.map_with_path(visit, tree, is_leaf=_is_parameter)


def _table(table: Any) -> Any:
    """A table of 32-bit values. Whole numbers stay whole, since a model may count with them."""
    if not is_table(table):
        return table
    values = np.asarray(table.values)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "fiub":
        raise InputError("a Table needs a flat list of one or more numbers")
    if values.dtype.kind == "f":
        values = numbers_of(values, "a Table's entry", len(values))
    elif values.dtype not in (np.uint32, np.bool_):
        fits = (values >= -(2**31)) & (values < 2**31)
        require(fits, "a Table's entry", values, "within 32 bits")
        values = values.astype(np.int32, copy=False)
    return eqx.tree_at(lambda each: each.values, table, values)


def require_order(tree: Any, ids: Ids) -> None:
    """Refuse a parameter whose pandas labels say that it is in another order than `ids`."""
    map_parameters(lambda name, value: ids.require_order(getattr(value, "index", None), name), tree)


def resolve(tree: Tree, counters: Counters, seed: int, stream: str) -> Tree:
    """`tree` with each parameter as a float32 array of one value, or of one for each counter.

    Only an array of Booleans keeps its type.
    """

    def array(name: str, value: Any) -> np.ndarray:
        if isinstance(value, Distribution):
            with np.errstate(over="ignore", invalid="ignore"):
                value = value.draw(Stream(seed, f"{stream}.{name}"), counters)
            require(np.isfinite(value), name, value, "finite")
            return value
        if getattr(value, "dtype", None) == np.bool_ and value.shape in ((), (len(counters),)):
            return np.array(value)
        return numbers_of(value, name, len(counters))

    return jax.tree.map(_table, map_parameters(array, tree), is_leaf=is_table)


def narrowed(tree: Tree) -> Tree:
    """A built `tree` with each leaf that is not a 32-bit array as float32, or `tree` if none is."""
    changed = []

    def array(name: str, value: Any) -> Any:
        if getattr(value, "dtype", None) in (np.float32, np.int32, np.uint32, np.bool_):
            return value
        if isinstance(value, Distribution):
            raise InputError(f"{name}: a distribution is only drawn when a network is built")
        changed.append(name)
        is_list = bool(np.iterable(value))
        return numbers_of(value, name, len(value) if is_list else 1)

    result = map_parameters(array, tree)
    return result if changed else tree


def check(tree: Any, dt: float) -> None:
    """Refuse parameters that are not finite, or that break their owner's conditions."""
    map_parameters(lambda name, value: require(np.isfinite(value), name, value, "finite"), tree)
    for table in jax.tree.leaves(tree, is_leaf=is_table):
        _table(table)
    if isinstance(tree, Checked):
        with np.errstate(over="ignore"):
            tree.check(dt)


def described(module: Any) -> str:
    """A model or a rule with its parameters, and the range of each that has many values."""

    def spelt(value: Any) -> str:
        if dataclasses.is_dataclass(value) and not isinstance(value, Distribution):
            return described(value)
        if not isinstance(value, np.ndarray | np.generic) or value.dtype.kind not in "fiu":
            return f"{value!r:.60}"
        low, high = (value.min(), value.max()) if value.size else (0, 0)
        return f"{low:g}" if low == high else f"{low:g} to {high:g}"

    fields = ((field.name, getattr(module, field.name)) for field in dataclasses.fields(module))
    listed = ", ".join(f"{name}={spelt(value)}" for name, value in fields if value is not None)
    return f"{type(module).__name__}({listed})"
