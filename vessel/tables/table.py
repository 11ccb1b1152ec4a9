"""A table that has been read, and that knows where in its file each row stood."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float64, Int32, Int64, Shaped

from vessel.errors import InputError
from vessel.tables import cells
from vessel.tables.columnar import ParquetColumn
from vessel.tables.header import column_key

_MANY_ROWS = 2**22
_BATCH = 2**18
_SAMPLE_ROWS = 200


class RepeatedHeading(InputError):
    """Two different columns have the heading that was asked for."""


@dataclass(frozen=True, eq=False)
class Lines:
    """Data row `i` is `unit` number `first + offsets[i]`, or `first + i` if there are no gaps."""

    unit: str
    first: int
    offsets: Int64[np.ndarray, " rows"] | None = None


@dataclass(eq=False, repr=False)
class DataTable:
    """Named columns, converted on request. A column is given by its name or its position.

    `columns` has the names in lower case with underscores, and `headings` has them as written.
    `notes` says what was assumed or skipped. `above` has the cells of the rows above the last row
    of headings. `header_is_guess` marks a header of unfamiliar words that could be data.
    """

    name: str
    headings: Sequence[str]
    data: Sequence[pa.ChunkedArray | ParquetColumn]
    lines: Lines
    has_header: bool = True
    notes: tuple[str, ...] = ()
    above: Sequence[Sequence[str]] = ()
    n_header_rows: int = 1
    header_is_guess: bool = False
    is_text: bool = True

    def __post_init__(self) -> None:
        self.headings, self.columns = tuple(self.headings), tuple(map(column_key, self.headings))

    def __len__(self) -> int:
        return len(self.data[0]) if self.data else 0

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self.columns

    def __repr__(self) -> str:
        return f"DataTable({self.name!r}, {len(self)} rows, columns={self.columns})"

    def place(self, row: int) -> str:
        """Where data row `row` stands, such as "edges.csv, line 14"."""
        lines = self.lines
        offset = row if lines.offsets is None else lines.offsets[row]
        return f"{self.name}, {lines.unit} {lines.first + offset}"

    def refuse(self, bad: Bool[np.ndarray, " rows"], cause: Callable[[int], str]) -> None:
        """Raise an error for the first row that `bad` marks, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{self.place(row)}: {cause(row)}")

    def ids(self, column: str | int) -> Shaped[np.ndarray, " rows"]:
        """Exact ids: int64, uint64 or text. One that a float has rounded is an error."""
        with self._reading(column) as raw:
            return _to_numpy(cells.as_id_column(raw))

    def distinct_ids(
        self, column: str | int
    ) -> tuple[Shaped[np.ndarray, " distinct"], Int32[np.ndarray, " rows"]]:
        """The ids that occur, and for each row the position of its id among them."""
        if len(self) >= _MANY_ROWS:
            from vessel.tables.numbering import number_values

            # Ids of any other type, or a bad one, are left to the reading below.
            with suppress(cells.BadCell, TypeError):
                return number_values(map(_as_int64, self._batches(column)), len(self))
        with self._reading(column) as raw:
            return _encode(cells.as_id_column(raw))

    def numbers(self, column: str | int, allow_blank: bool = False) -> Float64[np.ndarray, " rows"]:
        """Finite numbers. A blank cell is an error, or NaN with `allow_blank`."""
        with self._reading(column) as raw:
            return cells.as_numbers(raw, allow_blank)

    def counts(self, column: str | int) -> Int32[np.ndarray, " rows"]:
        """Whole numbers from 0 up."""
        if len(self) >= _MANY_ROWS:
            counts, row = np.empty(len(self), np.int32), 0
            with suppress(cells.BadCell):
                for batch in self._batches(column):
                    counts[row : row + len(batch)] = cells.as_counts(batch)
                    row += len(batch)
                return counts
        with self._reading(column) as raw:
            return cells.as_counts(raw)

    def labels(
        self, column: str | int
    ) -> tuple[Shaped[np.ndarray, " distinct"], Int32[np.ndarray, " rows"]]:
        """The texts that occur, and for each row the position of its own.

        A blank cell is "", and a list is its items with commas between them.
        """
        with self._reading(column) as raw:
            return _encode(cells.as_text(cells.join_lists(raw)))

    def parsed(
        self, column: str | int, parse: Callable[[str], object]
    ) -> tuple[Shaped[np.ndarray, " distinct"], Int32[np.ndarray, " rows"]]:
        """As `labels`, with each text parsed. An error names the first row that has the text."""
        texts, codes = self.labels(column)
        values: list[object] = []
        try:
            values.extend(map(parse, texts.tolist()))
        except InputError as error:
            place = self.place(int(np.argmax(codes == len(values))))
            raise InputError(f"{place}: {error}") from None
        return np.array(values), codes

    def text(self, column: str | int) -> Shaped[np.ndarray, " rows"]:
        """Each cell as text, without padding."""
        labels, codes = self.labels(column)
        return labels[codes]

    def sample(self, column: str | int) -> list[str]:
        """The texts among the first cells of a column, which cost little to read. None is blank."""
        first = next(self._batches(column, _SAMPLE_ROWS), None)
        with suppress(cells.BadCell):
            if first is not None:
                return [text for text in cells.as_text(first).to_pylist() if text]
        return []

    def holds_lists(self, column: str | int) -> bool:
        """Whether each cell of a column is a list, as one of Parquet or Feather can be."""
        first = None if self.is_text else next(self._batches(column, _SAMPLE_ROWS), None)
        return first is not None and cells.is_list(first.type)

    def row(self, row: int) -> list[str]:
        """The cells of one row of a text or a sheet."""
        return [_whole(column)[row].as_py().strip(cells.PADDING) for column in self.data]

    def take(self, rows: Int64[np.ndarray, " kept"]) -> "DataTable":
        """Some of the rows, which still know their places in the file."""
        old = self.lines
        lines = Lines(old.unit, old.first, rows if old.offsets is None else old.offsets[rows])
        return replace(self, data=[_whole(column).take(rows) for column in self.data], lines=lines)

    def with_headings(
        self, headings: Sequence[str], kept: Sequence[int] | None = None
    ) -> "DataTable":
        """The same cells under a header of these names: every column, or those in `kept`."""
        data = self.data if kept is None else [self.data[at] for at in kept]
        return DataTable(
            self.name, headings, data, self.lines, notes=self.notes, is_text=self.is_text
        )

    def heading_ids(self, first: int = 0) -> Shaped[np.ndarray, " columns"]:
        """The headings from position `first` on as exact ids, for a table that is a matrix."""
        headings = pa.chunked_array([self.headings[first:]], pa.string())
        try:
            return _to_numpy(cells.as_id_column(headings))
        except cells.BadCell as bad:
            place = f"{self.name}, heading of column {first + bad.row + 1}"
            raise InputError(f"{place}: {bad.cause}") from None

    def position(self, column: str | int) -> int:
        """The position of a column. A name may stand twice only above the same cells."""
        if isinstance(column, int):
            return column
        key = column_key(column)
        if key not in self.columns:
            raise InputError(
                f"{self.name}: has no column {column!r}; its columns are "
                + ", ".join(map(repr, self.headings[:20]))
            )
        first, *others = (at for at, each in enumerate(self.columns) if each == key)
        if not all(self.is_copy(other, first) for other in others):
            places = " and ".join(str(at + 1) for at in (first, *others))
            raise RepeatedHeading(
                f"{self.name}: has more than one column named {column!r}, numbers {places}"
            )
        return first

    def is_copy(self, column: int, other: int) -> bool:
        """Whether a column of a text or a sheet says nothing but what another says."""
        if not self.is_text:
            return False
        texts = self.text(column)
        return bool(((texts == "") | (texts == self.text(other))).all())

    def _batches(self, column: str | int, size: int = _BATCH) -> Iterator[pa.ChunkedArray]:
        data = self.data[self.position(column)]
        if isinstance(data, ParquetColumn):
            return data.batches(size)
        return (data.slice(start, size) for start in range(0, len(data), size))

    @contextmanager
    def _reading(self, column: str | int) -> Iterator[pa.ChunkedArray]:
        at = self.position(column)
        try:
            yield _whole(self.data[at])
        except cells.BadCell as bad:
            heading = self.headings[at] or str(at + 1)
            raise InputError(f"{self.place(bad.row)}, column {heading!r}: {bad.cause}") from None


def _whole(column: pa.ChunkedArray | ParquetColumn) -> pa.ChunkedArray:
    return column.read() if isinstance(column, ParquetColumn) else column


def _as_int64(batch: pa.ChunkedArray) -> Int64[np.ndarray, " rows"]:
    ids = cells.as_id_column(batch)
    if ids.type != pa.int64():
        raise TypeError(ids.type)
    return ids.to_numpy()


def _to_numpy(column: pa.ChunkedArray | pa.Array) -> Shaped[np.ndarray, " rows"]:
    if column.type == pa.string():
        return np.array(column.to_pylist(), str)
    return np.asarray(column)


def _encode(
    column: pa.ChunkedArray,
) -> tuple[Shaped[np.ndarray, " distinct"], Int32[np.ndarray, " rows"]]:
    if not len(column):
        return _to_numpy(column), np.zeros(0, np.int32)
    chunks = pc.dictionary_encode(column).chunks
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    return _to_numpy(chunks[-1].dictionary), codes
