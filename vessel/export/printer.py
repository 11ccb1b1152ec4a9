"""A program's operations as C statements, with the functions of `templates/arithmetic.h`."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vessel.exact.program import Operation, Program
from vessel.export.source import CSource, c_type, identifier, literal

COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_LOGIC = {"and": "&", "or": "|", "xor": "^"}
_SHIFTS = {"shift_left": "<<", "shift_right_logical": ">>"}
_UNSIGNED = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", **_SHIFTS}
_LONGEST_INLINE, _WORD = 48, np.dtype(np.uint32)


@dataclass(frozen=True, eq=False)
class CVariable:
    """Stands in for an argument of a program that is known only when the C code runs."""

    text: str
    dtype: np.dtype = _WORD


Leaf = CVariable | np.ndarray | np.generic


class Value(NamedTuple):
    """A C expression. In fixed point it counts units of 2**`exponent`, `bound` of them at most."""

    text: str
    dtype: str
    exponent: int = 0
    bound: int = 2**32


def _expression(name: str, dtype: str, source: str, given: list[str]) -> str:
    x, y = given[0], given[-1]
    if operator := (COMPARISONS | _LOGIC | (_UNSIGNED if dtype == "uint32" else {})).get(name):
        return f"({x} {operator} {y})"
    match name:
        case "select":
            return y if given[1] == y else f"({x} ? {given[1]} : {y})"
        case "not":
            return f"({'!' if dtype == 'bool' else '~'}{x})"
        case "neg" if dtype != "int32":
            return f"(-{x})"
        case "bitcast_convert_type" if (source == "float32") != (dtype == "float32"):
            return f"from_bits({x})" if dtype == "float32" else f"(({c_type(dtype)})to_bits({x}))"
        case "convert_element_type" | "bitcast_convert_type":
            return f"rounded((float){x})" if dtype == "float32" else f"(({c_type(dtype)}){x})"
    return f"{name}_{dtype[0]}32({', '.join(given)})"


class Printer:
    """The `statements` that run a program for neuron `i`, and the expressions of its `results`."""

    real_type = "float"

    def __init__(
        self, source: CSource, owner: str, program: Program, leaves: list[tuple[str, Leaf]]
    ) -> None:
        self._source, self._owner, self.statements = source, owner, []
        uses = Counter(line for op in program.operations for line in op.arguments)
        uses.update(program.outputs * 2)  # So each result is named before any is stored.
        values: list[Value] = []
        for line, op in enumerate(program.operations):
            name, given = f"x{line}", [values[at] for at in op.arguments]
            if op.name in ("input", "table"):
                label, leaf = leaves[op.value]
                name, value = identifier(f"{name}_{label}"), self._leaf(op, label, leaf)
            elif op.name == "constant":
                bits = np.asarray(op.value, np.uint8 if op.dtype == "bool" else np.uint32)
                stored, value = self.constant(bits.view(op.dtype))
                text = literal(stored.flat[0])
                value = value._replace(text=f"({text})" if text[0] == "-" else text)
            elif op.name == "lookup":
                last = np.asarray(leaves[program.operations[op.arguments[0]].value][1]).size - 1
                entry = f"{given[0].text}[clamped({given[1].text}, {last})]"
                value = given[0]._replace(text=f"(({self._type(op.dtype)}){entry})")
            else:
                value = self.operation(op, given)
            is_short = uses[line] == 1 and len(value.text) <= _LONGEST_INLINE
            if op.name == "input" or not (is_short or op.name in ("constant", "table")):
                text = value.text[1:-1] if value.text[0] == "(" else value.text
                self.statements.append(f"const {self._type(op.dtype)} {name} = {text};")
                value = value._replace(text=name)
            values.append(value)
        self.results = [values[at].text for at in program.outputs]

    def _type(self, dtype: str) -> str:
        return self.real_type if dtype == "float32" else c_type(dtype)

    def _leaf(self, op: Operation, label: str, leaf: Leaf) -> Value:
        if isinstance(leaf, CVariable):
            return Value(leaf.text, op.dtype)
        stored, value = self.constant(np.asarray(leaf))
        declare = self._source.array if op.name == "table" else self._source.element
        return value._replace(text=declare(f"{self._owner}_{label}", stored))

    def constant(self, values: np.ndarray) -> tuple[np.ndarray, Value]:
        """Constants as they are stored, and all of their `Value` but the text."""
        return values, Value("", values.dtype.name)

    def operation(self, op: Operation, given: list[Value]) -> Value:
        """The result of a basic operation."""
        texts = [value.text for value in given]
        return Value(_expression(op.name, op.dtype, given[0].dtype, texts), op.dtype)
