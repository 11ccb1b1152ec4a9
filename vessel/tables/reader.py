"""Opening a file, finding the table in it, and handing that to the reader for its format."""

import io
import os
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import contextmanager
from typing import IO

from vessel.errors import InputError
from vessel.tables import formats, limits
from vessel.tables.archives import Archive, SeveralTables, choose_part, decompress
from vessel.tables.columnar import read_feather, read_parquet
from vessel.tables.delimited import parse_text
from vessel.tables.encoding import to_utf8
from vessel.tables.header import column_key, count_known
from vessel.tables.table import DataTable, Lines
from vessel.tables.workbook import OldWorkbook, Workbook, XlsxWorkbook

_MAX_NESTING = 3


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    *,
    known: Iterable[str] = (),
    part: str | None = None,
) -> DataTable:
    """Read a CSV, TSV, Parquet, Feather or Excel table, which may be compressed or in an archive.

    `columns` are the names that the caller expects, in the order of a file that has no header.
    Without them the columns of such a file are "1", "2" and so on. `known` are further headings
    by which to tell the header from titles. `part` names a file of an archive or a sheet.
    """
    keys = {column_key(heading) for heading in (*columns, *known)}
    with open_file(path) as file:
        table = file.select(part, keys).table(keys)
    if table.has_header or not columns:
        return table
    if len(table.columns) > len(columns):
        raise InputError(
            f"{table.name}: has {len(table.columns)} columns and no header, so it is unclear "
            f"which are {', '.join(columns)}; add a header row"
        )
    return table.with_headings(columns[: len(table.columns)])


def require_file(path: str | os.PathLike[str]) -> None:
    """Refuse a path that is not a file, or is one over the limit of size."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: {'is not a file' if os.path.exists(path) else 'no such file'}")
    limits.check_bytes(os.fspath(path), os.path.getsize(path))


@contextmanager
def open_file(path: str | os.PathLike[str]) -> Iterator["DataFile"]:
    """The content of a file, for the length of the block."""
    require_file(path)
    try:
        stream = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror})") from None
    with stream:
        yield DataFile(os.fspath(path), stream)


class DataFile:
    """The decompressed content of a file, of a file in an archive, or of a sheet.

    `parts` are the tables of an archive or the sheets of a workbook. `all_parts` adds an archive's
    other files. `names` are those of the file and of each part on the way here, the last first.
    """

    def __init__(
        self,
        name: str,
        stream: IO[bytes],
        names: Sequence[str] = (),
        depth: int = 0,
        format: str = "",
    ) -> None:
        self.name, self.names, self.format = name, tuple(names) or (name,), format
        while not self.format:
            if depth > _MAX_NESTING:
                raise InputError(f"{name}: is packed more than {_MAX_NESTING} times over")
            start = stream.read(formats.START_BYTES)
            if (content := decompress(name, stream, start)) is None:
                self.format = formats.identify(start)
            else:
                stream, depth = io.BytesIO(content), depth + 1
        stream.seek(0)
        self._stream, self._depth = stream, depth
        self._book: Workbook | None = None
        self.parts: list[str] = []
        self.all_parts: list[str] = []
        if self.format in ("zip", "tar"):
            self._archive = Archive(name, stream, is_tar=self.format == "tar")
            if self.format == "zip":
                self.format = formats.identify_zip(self._archive.files)
            if self.format in ("zip", "tar"):
                self.parts, self.all_parts = self._archive.tables, self._archive.files
            else:
                self._archive.check_size()
        if self.format in ("xls", "xlsx"):
            self._book = (OldWorkbook if self.format == "xls" else XlsxWorkbook)(name, stream)
            self.parts = self.all_parts = self._book.sheets

    def read(self) -> bytes:
        """All the bytes."""
        self._stream.seek(0)
        return self._stream.read()

    def select(self, part: str | None, known: Set[str]) -> "DataFile":
        """The part of this name, or the only one, or the only sheet with `known` headings.

        "FILE:SHEET" names a sheet of a workbook in an archive.
        """
        if self._book is not None:
            sheets = self.parts
            if part is None and known and len(sheets) > 1:
                sheets = [s for s in sheets if _has_known_header(self._book, s, known)] or sheets
            sheet = choose_part(self.name, sheets, part)
            name = f"{self.name} ({sheet})" if len(self.parts) > 1 else self.name
            text = io.BytesIO(self._book.as_csv(sheet))
            return DataFile(name, text, (sheet, *self.names), format="sheet")
        if self.format not in ("zip", "tar"):
            if part is not None:
                raise InputError(
                    f"{self.name}: is not an archive or a workbook, so it has no part {part!r}"
                )
            return self
        inner = None
        if part is not None and ":" in part and part not in self.all_parts:
            part, inner = part.split(":", 1)
        member = choose_part(self.name, self.parts, part, self.all_parts)
        name = f"{self.name} ({member})"
        content = io.BytesIO(self._archive.extract(name, member))
        file = DataFile(name, content, (member, *self.names), self._depth + 1)
        if inner is None and len(file.parts) > 1:
            try:
                return file.select(None, known)
            except SeveralTables as error:
                raise SeveralTables(f"{error}, after {member + ':'!r}") from None
        return file.select(inner, known)

    def table(self, known: Set[str] | None, header: bool | None = None) -> DataTable:
        """The table here. `known` and `header` are as for `parse_text`."""
        if self.format in ("Parquet", "Feather"):
            if header is False:
                raise InputError(f"{self.name}: a {self.format} file always has a header")
            read = read_parquet if self.format == "Parquet" else read_feather
            headings, data = read(self.name, self._stream)
            # This is how pandas names an index that has no name.
            headings = ["" if each == "__index_level_0__" else each.strip() for each in headings]
            return DataTable(self.name, headings, data, Lines("row", 1), is_text=False)
        if self.format == "sheet":
            return parse_text(self.name, self.read(), known, header, separator=",", unit="row")
        if self.format != "text":
            raise formats.not_a_table(self.name, self.format)
        text, notes = to_utf8(self.name, self.read())
        table = parse_text(self.name, text, known, header)
        table.notes += tuple(notes)
        return table


def _has_known_header(book: Workbook, sheet: str, known: Set[str]) -> bool:
    lines = book.as_csv(sheet, most_rows=20).decode().splitlines()
    return any(count_known(line.split(","), known) > 1 for line in lines)
