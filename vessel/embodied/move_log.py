"""A creature's places, senses, actions and rewards as a Parquet table, written as it lives."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vessel.dynamics.trace_key import plain_array
from vessel.embodied.task import TaskState
from vessel.errors import InputError
from vessel.storage.archive import reading

if TYPE_CHECKING:
    from vessel.embodied.stepped import SteppedWorld

FORMAT = {"format": "vessel-moves", "version": 1}
_GROUP_BYTES = 1 << 22


def _place_columns(place: TaskState) -> dict[str, np.ndarray]:
    def name(path: tuple) -> str:
        return ".".join(["place", *(jax.tree_util.keystr((key,), simple=True) for key in path)])

    return {name(path): plain_array(leaf) for path, leaf in jax.tree.leaves_with_path(place)}


def _column(values: np.ndarray) -> pa.Array:
    """A row for each first index. The further axes become nested lists."""
    column = pa.array(values.ravel())
    for axis in reversed(range(1, values.ndim)):
        count = int(np.prod(values.shape[:axis]))
        offsets = np.arange(count + 1, dtype=np.int32) * np.int32(values.shape[axis])
        column = pa.ListArray.from_arrays(offsets, column)
    return column


def _table(world: "SteppedWorld", rows: list[tuple[Any, ...]], has_levels: bool) -> pa.Table:
    episodes, moves, times, actions, rewards, senses, pictures, places = zip(*rows, strict=True)
    columns = {
        "episode": pa.array(episodes, pa.int64()),
        "move": pa.array(moves, pa.int64()),
        "t_ms": pa.array(times, pa.float64()),
        "action": pa.array(actions, pa.list_(pa.float32()) if has_levels else pa.int32()),
        "reward": pa.array(rewards, pa.float32()),
        **{
            f"sense.{name}": each
            for name, each in zip(world.senses, np.stack(senses).T, strict=True)
        },
        **{name: _column(np.stack([each[name] for each in places])) for name in places[0]},
        "picture": pa.array(pictures, pa.string()),
    }
    described = FORMAT | world.description | {"actions": list(world.actions)}
    return pa.table(columns, metadata={"vessel": json.dumps(described)})


def logged_moves(path: Path) -> Iterator[tuple[float, int, float, str]]:
    """Of each move in a log: when it was over in ms, its episode, its reward, and the picture."""
    with reading(path), pq.ParquetFile(path) as file:
        described = json.loads((file.schema_arrow.metadata or {}).get(b"vessel", b"{}"))
        if {key: described.get(key) for key in FORMAT} != FORMAT:
            raise InputError(
                f"is not a log of moves in version {FORMAT['version']} of the format; "
                "give a file that log= wrote, or upgrade Vessel"
            )
        batches = file.iter_batches(1024, columns=["episode", "t_ms", "reward", "picture"])
        for before, after in pairwise(row for batch in batches for row in batch.to_pylist()):
            if before["reward"] is not None:
                yield after["t_ms"], before["episode"], before["reward"], after["picture"]


@contextmanager
def move_log(path: str | os.PathLike[str], world: "SteppedWorld") -> Iterator[Callable[..., None]]:
    """A function that adds a row. The rows so far are kept also if the block is interrupted."""
    has_levels = False
    rows: list[tuple[Any, ...]] = []
    writer: pq.ParquetWriter | None = None

    def flush() -> None:
        nonlocal writer
        if rows:
            table = _table(world, rows, has_levels)
            if writer is None:
                writer = pq.ParquetWriter(file, table.schema, compression="zstd")
                stack.enter_context(writer)
            writer.write_table(table)
            rows.clear()

    def add(
        episode: int,
        move: int,
        t_ms: float,
        place: TaskState,
        senses: np.ndarray,
        action: int | np.ndarray | None,
        reward: float | None,
    ) -> None:
        nonlocal has_levels
        has_levels |= isinstance(action, np.ndarray)
        columns, picture = _place_columns(place), world.draw(place)
        rows.append((episode, move, t_ms, action, reward, senses, picture, columns))
        # A row also takes about 1 kB of Python objects.
        size = 1024 + len(picture) + sum(each.nbytes for each in columns.values())
        if len(rows) * size > _GROUP_BYTES:
            flush()

    with ExitStack() as stack:
        try:
            file = stack.enter_context(Path(path).open("xb"))
        except FileExistsError:
            raise InputError(f"{path} exists; remove it, or choose another name") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror})") from None
        try:
            yield add
        finally:
            flush()
