"""A function of scalars as a flat list of basic operations, each with one defined rounding.

Models are written for one neuron or one synapse in plain JAX. Tracing them to a `Program` is
what lets two engines run the same equations, operation for operation.
"""

import functools
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal
from jax.tree_util import PyTreeDef

from vessel.errors import InputError, LoweringError
from vessel.exact.expansions import EXPANSIONS, GUARDS, SETTINGS
from vessel.exact.table import is_table

DTYPES = ("float32", "int32", "uint32", "bool")
_BASIC = {
    *("add", "sub", "mul", "neg", "abs", "floor", "and", "or", "xor", "not"),
    *("eq", "ne", "lt", "le", "gt", "ge", "bitcast_convert_type", *GUARDS),
}
_IDENTITIES = {
    *("copy", "copy_p", "stop_gradient", "squeeze", "reshape", "broadcast_in_dim"),
    # JAX adds these to a function that is traced on a shard.
    *("reshard", "pvary", "sharding_constraint"),
}
_TRACING_ERRORS = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)
_LIBRARIES = ("vessel", "jax", "equinox", "numpy", "contextlib")
_CALLS = {"jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat"}
MAX_UNROLLED = 50_000
# Release 0.1.0 had no version of these, nor of a real "rem", and left a model with one to XLA.
_ADDED_LATER = {"add_any", "cos", "cosh", "erf", "erfc", "scan", "sin", "sinh", "tan"}
_FIRST_ONLY = jax.make_user_context(False)


SELDOM = 1  # the value of a "select" whose condition is seldom true


@jax.jit
def seldom_where(condition: Any, yes: Any, no: Any) -> Any:
    """`jnp.where`, for which a neuron's kernel computes `yes` only if some lane needs it."""
    return jax.lax.select(condition, yes, no)


class Operation(NamedTuple):
    """One line of a program. `arguments` are the numbers of earlier lines."""

    name: str
    dtype: str
    arguments: tuple[int, ...] = ()
    value: int = 0  # the position of an "input" or a "table", a "constant"'s bits, or SELDOM


@dataclass(frozen=True, eq=False)
class Program:
    """The operations that lead to the leaves of a function's result, and no others."""

    operations: tuple[Operation, ...]
    outputs: tuple[int, ...]
    structure: PyTreeDef

    @functools.cached_property
    def inputs(self) -> frozenset[int]:
        """The positions of the argument leaves that the result depends on."""
        return frozenset(op.value for op in self.operations if op.name in ("input", "table"))

    @functools.cached_property
    def depths(self) -> list[int]:
        """For each operation, the longest chain of operations that leads to it."""
        depths: list[int] = []
        for op in self.operations:
            depths.append(max((depths[line] + 1 for line in op.arguments), default=0))
        return depths

    def by_depth(self) -> "Program":
        """The same program with its chains interleaved, so that a processor can overlap them."""
        lines = sorted(range(len(self.operations)), key=self.depths.__getitem__)
        return _of_lines(self.operations, lines, self.outputs, self.structure)


def _of_lines(
    operations: Sequence[Operation], lines: list[int], outputs: Sequence[int], structure: PyTreeDef
) -> Program:
    """The program that has these of the operations, in this order."""
    moved = {line: place for place, line in enumerate(lines)}
    kept = tuple(
        op._replace(arguments=tuple(moved[line] for line in op.arguments))
        for op in (operations[line] for line in lines)
    )
    return Program(kept, tuple(moved[line] for line in outputs), structure)


def _require_dtype(name: str, dtype: str) -> None:
    if dtype not in DTYPES:
        raise LoweringError(
            f"the primitive {name!r} gives {dtype}; a model may use {', '.join(DTYPES)}"
        )


# The lines of a flat array's entries. Only a loop may take one.
_Entries = tuple[int, ...]


def _scalar(value: int | _Entries) -> int:
    if isinstance(value, tuple):
        raise LoweringError(
            "a model holds an array that is neither a parameter nor a Table; make it a field of "
            "the model, as a vessel.Table if all neurons share it"
        )
    return value


class _Recorder:
    def __init__(self, first_only: bool) -> None:
        self.first_only = first_only
        self.lines: dict[Operation, int] = {}
        self.operations: list[Operation] = []

    def add(self, operation: Operation) -> int:
        _require_dtype(operation.name, operation.dtype)
        if operation not in self.lines:
            self.lines[operation] = len(self.operations)
            self.operations.append(operation)
        return self.lines[operation]

    def constant(self, value: Any, dtype: np.dtype) -> Any:
        if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
            raise InputError(
                "a model holds a key of jax.random, which would give the same numbers in every "
                "step; use drive.random"
            )
        array = np.asarray(value).astype(dtype)
        if array.size != 1:
            return tuple(_scalar(self.constant(entry, dtype)) for entry in array)
        bits = array.view(np.uint32) if array.itemsize == 4 else array
        return self.add(Operation("constant", array.dtype.name, value=int(bits.item())))

    def inline(self, closed: Any, arguments: Sequence[Any], guard: bool = True) -> list[Any]:
        jaxpr = getattr(closed, "jaxpr", closed)
        lines = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            lines[variable] = self.constant(value, variable.aval.dtype)

        def read(atom: Any) -> int | _Entries:
            if isinstance(atom, Literal):
                return self.constant(atom.val, atom.aval.dtype)  # type: ignore[attr-defined]
            return lines[atom]

        for equation in jaxpr.eqns:
            results = self.equation(equation, [read(atom) for atom in equation.invars], guard)
            lines.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def equation(self, equation: Any, arguments: list[Any], guard: bool) -> list[Any]:
        name, parameters = equation.primitive.name, equation.params
        if name in _CALLS and parameters.get("name") == "seldom_where":
            dtype = self.operations[arguments[1]].dtype
            return [self.add(Operation("select", dtype, tuple(arguments), SELDOM))]
        if name in _CALLS:
            return self.inline(
                parameters.get("jaxpr") or parameters["call_jaxpr"], arguments, guard
            )
        refusal = LoweringError(f"the primitive {name!r} has no version that gives the same bits")
        is_real_rem = name == "rem" and equation.outvars[0].aval.dtype == np.float32
        if self.first_only and (name in _ADDED_LATER or is_real_rem):
            raise refusal
        if name == "scan":
            return self.unroll(parameters, arguments)
        if name == "iota" and len(parameters["shape"]) == 1:
            return [self.constant(np.arange(*parameters["shape"]), parameters["dtype"])]
        if name == "cond":
            cases = [self.inline(branch, arguments[1:]) for branch in parameters["branches"]]
            return [self.choose(arguments[0], results) for results in zip(*cases, strict=True)]
        if len(equation.outvars) != 1 or equation.outvars[0].aval.size != 1:
            raise refusal
        dtype = equation.outvars[0].aval.dtype.name
        _require_dtype(name, dtype)
        given = tuple(self.operations[_scalar(line)].dtype for line in arguments)
        if name in _IDENTITIES or (name == "convert_element_type" and given == (dtype,)):
            return arguments
        zero = self.lines.get(Operation("constant", dtype))
        if name == "add" and zero in arguments:
            # XLA leaves out a sum with zero, although that turns -0.0 into 0.0.
            return [arguments[1] if arguments[0] == zero else arguments[0]]
        if name == "select_n":
            return [self.choose(arguments[0], arguments[1:])]
        if name == "dynamic_slice":
            return [self.add(Operation("lookup", dtype, tuple(arguments)))]
        if name in EXPANSIONS or (guard and name in GUARDS and not self.is_safe(name, arguments)):
            setting = [parameters[SETTINGS[name]]] if name in SETTINGS else []
            return self.inline(_expansion(name, given, *setting), arguments, name in EXPANSIONS)
        if name not in _BASIC:
            raise refusal
        return [self.add(Operation(name, dtype, tuple(arguments)))]

    def unroll(self, loop: dict[str, Any], arguments: list[Any]) -> list[int | _Entries]:
        """A loop of fixed length, as one copy of its body for each turn."""
        first, carried, length = loop["num_consts"], loop["num_carry"], loop["length"]
        fixed, carry = arguments[:first], arguments[first : first + carried]
        scanned = arguments[first + carried :]
        if length > 1 and not all(isinstance(each, tuple) for each in scanned):
            raise LoweringError("a loop cannot scan a Table; read it with .at(index) in the loop")
        rows: list[list[Any]] = [[]] * length
        for turn in range(length)[:: -1 if loop["reverse"] else 1]:
            entries = [each[turn] if length > 1 else each for each in scanned]
            results = self.inline(loop["jaxpr"], [*fixed, *carry, *entries])
            carry, rows[turn] = results[:carried], results[carried:]
            if len(self.operations) > MAX_UNROLLED:
                raise LoweringError(
                    f"a loop of {length:,} turns comes to over {MAX_UNROLLED:,} operations"
                )
        stacked = range(len(loop["jaxpr"].out_avals) - carried)
        columns = [tuple(_scalar(row[at]) for row in rows) for at in stacked]
        return [*carry, *(column[0] if length == 1 else column for column in columns)]

    def is_safe(self, name: str, arguments: list[int]) -> bool:
        last = self.operations[arguments[-1]]
        return name.startswith("shift") and last.name == "constant" and last.value < 32

    def choose(self, which: int, cases: Sequence[int]) -> int:
        cases = [_scalar(case) for case in cases]
        chosen, selector = cases[0], self.operations[which].dtype
        for number, case in enumerate(cases[1:], start=1):
            condition = which
            if selector != "bool":
                constant = self.constant(number, np.dtype(selector))
                condition = self.add(Operation("ge", "bool", (which, constant)))
            dtype = self.operations[case].dtype
            chosen = self.add(Operation("select", dtype, (condition, case, chosen)))
        return chosen

    def finish(self, outputs: list[int], structure: PyTreeDef) -> Program:
        needed = set(outputs)
        for line in reversed(range(len(self.operations))):
            if line in needed:
                needed.update(self.operations[line].arguments)
        return _of_lines(self.operations, sorted(needed), outputs, structure)


@functools.cache
def _expansion(name: str, dtypes: tuple[str, ...], *setting: Any) -> Any:
    function = (EXPANSIONS | GUARDS)[name]
    scalars = [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes]
    return jax.make_jaxpr(lambda *values: function(*values, *setting))(*scalars)


@contextmanager
def explaining_slips(whose: str, more: str = "") -> Iterator[None]:
    """Turn the errors of plain Python on traced values into one with the user's line."""
    try:
        yield
    except TypeError as error:
        is_of_tracing = isinstance(error, _TRACING_ERRORS) or any(
            words in str(error) for words in ("SeedSequence expects", "unhashable type: 'Dynamic")
        )
        if not is_of_tracing:
            raise
        frames = traceback.walk_tb(error.__traceback__)
        own = [
            f"{frame.f_code.co_filename}, line {line}: "
            for frame, line in frames
            if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES
        ]
        raise InputError(
            f"{''.join(own[-1:])}{whose} values are traced by JAX, so write jnp.exp and the like "
            f"in place of NumPy's or math's, and jnp.where in place of if, min and max{more}"
        ) from error


@functools.lru_cache(maxsize=512)
def _trace(
    function: Callable, structure: PyTreeDef, kinds: tuple[tuple[bool, str], ...], first_only: bool
) -> Program:
    # The length of a table is left out of the program, so that one program serves any length.
    shapes = [jax.ShapeDtypeStruct((2,) if shared else (), dtype) for shared, dtype in kinds]
    recorder = _Recorder(first_only)
    with jax.enable_x64(False):
        with explaining_slips("a model's"):
            traced = jax.make_jaxpr(function, return_shape=True)
            closed, result = traced(*structure.unflatten(shapes))
        inputs = [
            recorder.add(Operation("table" if shared else "input", dtype, value=position))
            for position, (shared, dtype) in enumerate(kinds)
        ]
        outputs = [_scalar(line) for line in recorder.inline(closed, inputs)]
        return recorder.finish(outputs, jax.tree.structure(result))


def shared_leaves(arguments: Any) -> list[bool]:
    """For each leaf, whether it is the content of a `Table`."""
    return [is_table(node) for node in jax.tree.leaves(arguments, is_leaf=is_table)]


def trace(function: Callable, *arguments: Any) -> Program:
    """The program of `function` on one element of each of the arrays in `arguments`."""
    leaves, structure = jax.tree.flatten(arguments)
    dtypes = [leaf.dtype.name for leaf in leaves]
    kinds = tuple(zip(shared_leaves(arguments), dtypes, strict=True))
    return _trace(function, structure, kinds, _FIRST_ONLY.value)


def first_operations_only() -> AbstractContextManager:
    """A context in which programs have only the operations of release 0.1.0.

    That release ran a model with a sine, for instance, with XLA's rounding. Its runs of such a
    model replay only in this context.
    """
    return _FIRST_ONLY(True)
