"""Parquet and Feather files, whose columns already have names and types."""

from typing import IO

import pyarrow as pa

from vessel.errors import InputError
from vessel.tables import limits
from vessel.tables.table import Lines, Table


def read_columnar(name: str, stream: IO[bytes], is_parquet: bool) -> Table:
    """The table in a Parquet or Feather file."""
    try:
        table = _read_parquet(name, stream) if is_parquet else _read_feather(name, stream)
        table.validate(full=True)
        headings = [heading.strip() for heading in table.column_names]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        kind = "Parquet" if is_parquet else "Feather"
        raise InputError(f"{name}: the {kind} file is truncated or damaged ({error})") from None
    columns = [
        column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
        for column in table.columns
    ]
    # This is how pandas names an index that has no name.
    headings = ["" if heading == "__index_level_0__" else heading for heading in headings]
    return Table(name, headings, columns, Lines("row", 1))


def _read_parquet(name: str, stream: IO[bytes]) -> pa.Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(stream)
    about = file.metadata
    limits.check_shape(name, about.num_rows, about.num_columns)
    stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    # A run of equal values is stored in a few bytes, but is read into 4 or more a cell.
    limits.check_bytes(name, max(stored, 4 * about.num_rows * about.num_columns))
    return file.read()


def _read_feather(name: str, stream: IO[bytes]) -> pa.Table:
    file = pa.ipc.open_file(stream)
    batches, n_rows, n_bytes = [], 0, 0
    for i in range(file.num_record_batches):
        batches.append(batch := file.get_batch(i))
        n_rows, n_bytes = n_rows + batch.num_rows, n_bytes + batch.nbytes
        limits.check_shape(name, n_rows, batch.num_columns)
        limits.check_bytes(name, n_bytes, stream.seek(0, 2))
    return pa.Table.from_batches(batches, file.schema)
