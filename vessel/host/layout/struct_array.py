"""Arrays of the driver's structs, as Python fills them in."""

from typing import Any

import numpy as np

from vessel.host.compiler.operands import address, aligned


class StructArray:
    """An array of structs that keeps alive every array whose address it holds."""

    def __init__(self, dtype: np.dtype, rows: list[dict[str, Any]]) -> None:
        self.array = aligned(len(rows), dtype)
        self.address = address(self.array)
        self._held: dict[tuple[int, str], Any] = {}
        for at, fields in enumerate(rows):
            self.set(at, **fields)

    def set(self, at: int, **fields: Any) -> None:
        """Set fields to numbers, or to the addresses of arrays and of other structs."""
        for name, value in fields.items():
            self._held[at, name] = value
            if isinstance(value, np.ndarray):
                value = address(value)
            self.array[name][at] = value.address if isinstance(value, StructArray) else value

    def __len__(self) -> int:
        return len(self.array)
