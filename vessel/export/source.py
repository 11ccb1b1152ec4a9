"""The names, literals and arrays of a C file, and the memory that they take."""

import re
from collections import defaultdict
from importlib.resources import files

import numpy as np
from jaxtyping import ArrayLike, Shaped

from vessel.exact.evaluate import flush

_API = ("reset", "step", "steps", "size", "fire", "fired", "next_spike")
_WHOLE = (np.uint8, np.int8, np.uint16, np.int16, np.int32, np.uint32, np.int64)


def template(name: str) -> str:
    """The text of a file in `templates`."""
    return (files("vessel.export") / "templates" / name).read_text(encoding="utf-8")


def c_type(dtype: str) -> str:
    """The C type for a NumPy type's name."""
    return {"float32": "float", "bool": "bool"}.get(dtype, f"{dtype}_t")


def identifier(text: str) -> str:
    """Text with an underscore for each run of characters that a C name cannot have."""
    return re.sub(r"[^A-Za-z0-9]+", "_", text)


def quoted(text: str) -> str:
    """A string literal that is also safe in a comment, and holds no trigraph."""
    data = text.encode(errors="backslashreplace")
    escaped = re.sub(rb"[^\w ,.:+-]", lambda byte: b"\\%03o" % byte[0][0], data)
    return f'"{escaped.decode()}"'


def literal(value: np.generic) -> str:
    """A number with all its bits. Compilers may round a decimal fraction either way."""
    if value.dtype != np.float32:
        suffix = {"uint32": "u", "int64": "LL"}.get(value.dtype.name, "")
        text = f"{int(value.item())}{suffix}"
        return "INT32_MIN" if text == "-2147483648" else text
    if not np.isfinite(value):
        return f"({np.nan_to_num(np.sign(value))}f / 0.0f)"
    real = float(flush(value))
    is_short = abs(real) < 2**24 and (real * 1024).is_integer()
    return f"{real}f" if is_short else re.sub(r"\.?0*p", "p", real.hex()) + "f"


class CSource:
    """The lines for each of the `sections` of a template, and their bytes of `flash` and `ram`."""

    def __init__(self) -> None:
        self.sections: dict[str, list[str]] = defaultdict(list)
        self.flash = self.ram = 0
        self._names = {f"vessel_{name}" for name in _API}

    def name(self, wanted: str) -> str:
        """An identifier like `wanted` that is not yet taken."""
        name, count = identifier(wanted), 1
        while name in self._names:
            name, count = f"{identifier(wanted)}_{count + 1}", count + 1
        self._names.add(name)
        return name

    def array(self, wanted: str, values: Shaped[np.ndarray, " n"]) -> str:
        """Declare a constant array, in the narrowest type that holds it, and return its name."""
        if values.dtype.kind in "iu":
            low, high = int(values.min()), int(values.max())
            fits = (t for t in _WHOLE if np.iinfo(t).min <= low and high <= np.iinfo(t).max)
            values = values.astype(next(fits))
        # Wiring is most of a file, and `str` is several times faster than `literal`.
        items = (
            [*map(literal, values)] if values.dtype.kind in "fb" else [*map(str, values.tolist())]
        )
        name, width = self.name(f"const_{wanted}"), 96 // (max(map(len, items)) + 2)
        rows = (f"    {', '.join(items[at : at + width])}," for at in range(0, len(items), width))
        head = f"static const {c_type(values.dtype.name)} {name}[{len(values)}] = {{"
        self.sections["declarations"] += [head, *rows, "};"]
        self.flash += -(-values.nbytes // 4) * 4
        return name

    def element(self, wanted: str, values: Shaped[ArrayLike, "*n"], index: str = "i") -> str:
        """An expression for `values[index]`, which takes no array where all are the same."""
        flat = np.ravel(values)
        if flat.tobytes() == flat[:1].tobytes() * len(flat):
            return literal(flat[0])
        return f"{self.array(wanted, flat)}[{index}]"

    def variable(self, wanted: str, initial: Shaped[np.ndarray, "*n"], public: bool = False) -> str:
        """Declare an array that a reset sets to `initial`, and return its name."""
        name, size = self.name(f"{'vessel' if public else 'ram'}_{wanted}"), initial.size
        declared = f"{c_type(initial.dtype.name)} {name}[{size}];"
        self.sections["declarations"].append(declared if public else f"static {declared}")
        self.sections["header"] += [f"extern {declared}"] if public else []
        value = self.element(f"{wanted}_at_reset", initial)
        self.sections["resets"].append(f"    for (int i = 0; i < {size}; i++) {name}[i] = {value};")
        self.ram += -(-initial.nbytes // 4) * 4
        return name
