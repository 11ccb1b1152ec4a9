"""Printing a program without floating point, where its real numbers have known ranges.

Each float32 value is then a 64-bit whole number times a power of two that is chosen here. Sums
and products are exact, and are rounded to 24 digits where float32 would round them.
"""

import numpy as np

from vessel.exact.evaluate import flush
from vessel.exact.program import Operation, Program
from vessel.export.printer import COMPARISONS, CVariable, Leaf, Printer, Value
from vessel.export.source import CSource

_OPERATORS = {"add": "+", "sub": "-", **COMPARISONS}


class NeedsFloatingPoint(Exception):
    """The program has a value or an operation that 64-bit whole numbers cannot hold exactly."""


def _real(text: str, exponent: int, bound: int, rounds: bool = False) -> Value:
    if rounds and bound > 2**24:
        text, bound = f"round_to_24_bits({text})", bound + (bound >> 23)
    if bound >= 2**62 or abs(exponent) > 62:
        raise NeedsFloatingPoint
    return Value(text, "float32", exponent, bound)


def _aligned(*values: Value) -> list[Value]:
    """The same numbers in one unit. A zero fits any."""
    unit = min((value.exponent for value in values if value.bound), default=0)
    shifts = [value.exponent - unit if value.bound else 0 for value in values]
    return [
        _real(f"({x.text} * (1LL << {by}))" if by else x.text, unit, x.bound << by)
        for x, by in zip(values, shifts, strict=True)
    ]


class FixedPointPrinter(Printer):
    """A printer for programs whose variables are all whole numbers."""

    real_type = "int64_t"

    def constant(self, values: np.ndarray) -> tuple[np.ndarray, Value]:
        if values.dtype != np.float32:
            return values, Value("", values.dtype.name, 0, int(abs(values.astype(np.int64)).max()))
        if not np.isfinite(values).all():
            raise NeedsFloatingPoint
        wide = flush(values).astype(np.float64)
        whole = (e for e in range(62, -150, -1) if not (wide * 2.0**-e % 1).any())
        exponent = next(whole) if wide.any() else 0
        value = _real("", exponent, int(abs(wide).max() * 2.0**-exponent))
        return np.asarray(wide * 2.0**-exponent, np.int64), value

    def operation(self, op: Operation, given: list[Value]) -> Value:
        x, y = given[0], given[-1]
        if "float32" not in (op.dtype, y.dtype):
            # Enough to bound a count of events, such as the spikes of a Poisson input.
            bounds = {"add": x.bound + y.bound, "select": max(v.bound for v in given[-2:])}
            bound = bounds.get(op.name, 2**32)
            return super().operation(op, given)._replace(bound=bound if bound < 2**31 else 2**32)
        match op.name:
            case name if name in _OPERATORS:
                x, y = _aligned(x, y)
                text = f"({x.text} {_OPERATORS[name]} {y.text})"
                if name in COMPARISONS:
                    return Value(text, "bool")
                return _real(text, x.exponent, x.bound + y.bound, min(x.bound, y.bound) > 0)
            case "mul":
                factors = [value.text for value in given if value.text != "1LL"] or ["1LL"]
                text, rounds = " * ".join(factors), min(x.bound, y.bound) > 1
                text = f"({text})" if len(factors) > 1 else text
                return _real(text, x.exponent + y.exponent, x.bound * y.bound, rounds)
            case "select":
                yes, no = _aligned(*given[1:])
                text = f"({x.text} ? {yes.text} : {no.text})"
                return _real(text, yes.exponent, max(yes.bound, no.bound))
            case "neg" | "abs":
                return x._replace(text=f"(-{x.text})" if op.name == "neg" else f"abs_i64({x.text})")
            case "round" | "floor" if x.exponent >= 0:
                return x
            case "round" | "floor":
                text = f"{op.name}_i64({x.text}, {-x.exponent})"
                return _real(text, 0, (x.bound >> -x.exponent) + 1)
            case "convert_element_type" if op.dtype == "float32":
                return _real(f"((int64_t){x.text})", 0, 1 if x.dtype == "bool" else x.bound, True)
            case "convert_element_type":
                x, one = _aligned(x, _real("1LL", 0, 1))
                text = x.text if one.bound == 1 else f"({x.text} / {one.text})"
                return Value(f"(({op.dtype}_t){text})", op.dtype)
        raise NeedsFloatingPoint


def fits_fixed_point(program: Program, leaves: list[tuple[str, Leaf]]) -> bool:
    """Whether a program can be printed with no floating point."""
    if any(isinstance(leaf, CVariable) and leaf.dtype == np.float32 for _, leaf in leaves):
        return False
    try:
        FixedPointPrinter(CSource(), "", program, leaves)
    except NeedsFloatingPoint:
        return False
    return True
