"""Parquet and Feather files, whose columns already have names and types."""

import io
from collections.abc import Sequence
from typing import IO

import pyarrow as pa

from vessel.tables import limits
from vessel.tables.parquet import ParquetColumn, parquet_columns, plain, reporting_damage
from vessel.tables.table import Lines, Table


def read_parquet(name: str, stream: IO[bytes]) -> Table:
    """The table in a Parquet file."""
    columns = parquet_columns(name, _content(stream))
    return _table(name, [column.heading for column in columns], columns)


def read_feather(name: str, stream: IO[bytes]) -> Table:
    """The table in a Feather file."""
    content = _content(stream)
    with reporting_damage(name, "Feather"):
        file = pa.ipc.open_file(content)
        batches, n_rows, n_bytes = [], 0, 0
        for i in range(file.num_record_batches):
            batches.append(batch := file.get_batch(i))
            batch.validate()
            n_rows, n_bytes = n_rows + batch.num_rows, n_bytes + batch.nbytes
            limits.check_shape(name, n_rows, batch.num_columns)
            limits.check_bytes(name, n_bytes, content.size)
        table = pa.Table.from_batches(batches, file.schema)
        return _table(name, table.column_names, [plain(column) for column in table.columns])


def _content(stream: IO[bytes]) -> pa.Buffer:
    if isinstance(stream, io.BytesIO):
        return pa.py_buffer(stream.getvalue())
    with pa.memory_map(stream.name) as file:
        return file.read_buffer()


def _table(
    name: str, headings: Sequence[str], columns: Sequence[pa.ChunkedArray | ParquetColumn]
) -> Table:
    # This is how pandas names an index that has no name.
    headings = ["" if heading == "__index_level_0__" else heading.strip() for heading in headings]
    return Table(name, headings, columns, Lines("row", 1))
