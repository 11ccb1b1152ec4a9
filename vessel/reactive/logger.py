"""A JSON Lines logger."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from reactivex import Observable, abc, operators

from vessel.errors import InputError
from vessel.values.spikes import Spikes

FORMAT = {"event": "Log", "format": "vessel-events", "version": 1}
_ID_FIELDS = frozenset(("started", "stopped", "neuron_ids", "pre_ids", "post_ids"))
_LARGEST_EXACT = 2**53


def _fields(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, Spikes):
        return {"neuron_ids": value.neuron_ids, "t_ms": value.t_ms}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return {"row": entries.row, "column": entries.col, "value": entries.data}
    if hasattr(value, "_asdict"):
        return value._asdict()
    return value if isinstance(value, Mapping) else None


def _plain(value: Any, name: Any = None) -> Any:
    """A value in JSON's own types. Ids are text, since many readers round large numbers."""
    if isinstance(value, np.ndarray | np.generic):
        return value.astype(str).tolist() if name in _ID_FIELDS else _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int):
        return value if abs(value) < _LARGEST_EXACT else str(value)
    if (fields := _fields(value)) is not None:
        return {str(key): _plain(each, key) for key, each in fields.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def _line(event: Any) -> str:
    plain = _plain(event)
    if not isinstance(plain, dict):
        plain = {"value": plain}
    elif not isinstance(event, Mapping):
        plain = {"event": type(event).__name__} | plain
    return json.dumps(plain) + "\n"


def log_json(
    events: Observable[Any], path: str | os.PathLike[str], *, overwrite: bool = False
) -> abc.DisposableBase:
    """Write each event as a line of JSON, after a first line that names the format."""
    if not isinstance(events, Observable):
        raise InputError("events must be an observable, such as streams.firing")
    try:
        file = open(path, "w" if overwrite else "x", buffering=1, encoding="utf-8")  # noqa: SIM115
    except FileExistsError:
        raise InputError(f"{path} exists; pass overwrite=True to replace it") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    file.write(_line(FORMAT))

    def write(event: Any) -> None:
        file.write(_line(event))

    return events.pipe(operators.finally_action(file.close)).subscribe(write)
