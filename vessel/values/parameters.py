"""Parameters: a number, one number for each neuron or synapse, or a distribution."""

import numbers
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import numpy as np

from vessel.arrays.blocks import extremes
from vessel.arrays.display import summarised
from vessel.arrays.plain import require_plain
from vessel.arrays.sorting import Order, take
from vessel.errors import InputError
from vessel.exact.random import RandomStream
from vessel.exact.table import is_table
from vessel.validation.arguments import numbers_of, require
from vessel.values.distributions import Counters, Distribution, is_built_in
from vessel.values.ids import Ids, labels_of

Tree = TypeVar("Tree")
Parameter: TypeAlias = float | Sequence[float] | np.ndarray | jax.Array | Distribution
"""One value, one for each neuron or synapse, or a distribution. Once built, a float32 array."""


@summarised
class Checked(eqx.Module):
    """A base class for a model, input or rule that validates its parameters."""

    @abstractmethod
    def check(self, dt: float) -> None:
        """Raise an `InputError` for bad parameters. By now, every parameter is an array.

        Args:
            dt: The time step in ms.
        """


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


def replaced(module: Tree, **fields: Any) -> Tree:
    """A copy of a module with other fields. Its constructor is not called."""
    # Equinox would keep a `copy.copy` for ever, as a module whose constructor has not ended.
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **fields)
    return changed


def _table(table: Any) -> Any:
    """A table of 32-bit values. Whole numbers stay whole, since a model may count with them."""
    if not is_table(table):
        return table
    require_plain(table.values, "a Table")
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


def require_shapes(tree: Any, size: int) -> None:
    """Refuse a built parameter that has neither one value nor `size`."""

    def visit(name: str, values: Any) -> None:
        if np.shape(values) not in ((), (size,)):
            raise InputError(
                f"{name} needs one value or {size}, but has the shape {np.shape(values)}"
            )

    map_parameters(visit, tree)


def _require_finite(name: str, values: np.ndarray) -> None:
    if not np.isfinite(extremes(values)).all():
        require(np.isfinite(values), name, values, "finite")


def require_order(tree: Any, ids: Ids) -> None:
    """Refuse a parameter whose pandas labels say that it is in another order than `ids`."""
    map_parameters(lambda name, value: ids.require_order(labels_of(value), name), tree)


def resolve(tree: Tree, counters: Counters, seed: int, stream: str, order: Order = None) -> Tree:
    """`tree` with each parameter as a float32 array of one value, or of one for each counter.

    Only an array of Booleans keeps its type. With an `order`, the arrays are read in that order.
    """
    are_positions = isinstance(counters, range) and counters == range(len(counters))

    def ordered(name: str, value: Any) -> np.ndarray:
        if order is not None and are_positions and is_built_in(value):
            # Drawing in the final order is several times faster than reading memory at random.
            return array(name, value, order.astype(np.int64, copy=False))
        return take(array(name, value, counters), order)

    def array(name: str, value: Any, counters: Counters) -> np.ndarray:
        if isinstance(value, Distribution):
            with np.errstate(over="ignore", invalid="ignore"):
                value = value.draw(RandomStream(seed, f"{stream}.{name}"), counters)
            if getattr(value, "dtype", None) != np.float32 or value.shape != (len(counters),):
                return numbers_of(value, name, len(counters))
            _require_finite(name, value)
            return value
        require_plain(value, name)
        if getattr(value, "dtype", None) == np.bool_ and value.shape in ((), (len(counters),)):
            return np.array(value)
        return numbers_of(value, name, len(counters))

    return jax.tree.map(_table, map_parameters(ordered, tree), is_leaf=is_table)


def as_32_bits(tree: Tree) -> Tree:
    """A built `tree` with each leaf that is not a 32-bit array as float32, or `tree` if none is."""
    changed = []

    def array(name: str, value: Any) -> Any:
        is_array = type(value) is np.ndarray or isinstance(value, np.generic | jax.Array)
        if is_array and value.dtype in (np.float32, np.int32, np.uint32, np.bool_):
            return value
        if isinstance(value, Distribution):
            raise InputError(
                f"{name}: a distribution is only drawn when a network is built; build the network "
                "again, or give an array"
            )
        changed.append(name)
        is_list = bool(np.iterable(value))
        return numbers_of(value, name, len(value) if is_list else 1)

    result = map_parameters(array, tree)
    return result if changed else tree


def defines(module: object, method: str, arguments: int) -> bool:
    """Whether a module's class has a method of this name, with so many arguments beside `self`."""
    code = getattr(getattr(type(module), method, None), "__code__", None)
    return code is not None and code.co_argcount == arguments + 1


def require_base(module: object, base: type, method: str, arguments: int) -> None:
    """Refuse a method that only subclasses of `base` have called, unless its class calls it."""
    if isinstance(module, base) or not defines(module, method, arguments):
        return
    members = (member for owner in type(module).__mro__ for member in vars(owner).values())
    codes = (getattr(getattr(each, "method", each), "__code__", None) for each in members)
    if not any(code and code.co_name != method and method in code.co_names for code in codes):
        raise InputError(
            f"{type(module).__name__}.{method} would never be called; "
            f"make its class a subclass of vessel.{base.__name__}"
        )


def check(tree: Any, dt: float) -> None:
    """Refuse parameters that are not finite, or that break their owner's conditions."""
    map_parameters(_require_finite, tree)
    for table in jax.tree.leaves(tree, is_leaf=is_table):
        _table(table)
    if isinstance(tree, Checked) or defines(tree, "check", arguments=1):
        with np.errstate(over="ignore"):
            tree.check(dt)
