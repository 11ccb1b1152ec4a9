"""Opening a file and handing it to the reader for its format, which its first bytes reveal."""

import io
import os
import re
from collections.abc import Iterable, Sequence, Set
from typing import IO

from vessel.errors import InputError
from vessel.tables import archives, limits
from vessel.tables.columnar import read_feather, read_parquet
from vessel.tables.delimited import parse_text
from vessel.tables.encoding import to_utf8
from vessel.tables.header import column_key, count_known
from vessel.tables.table import DataTable, Lines
from vessel.tables.workbook import OldWorkbook, Workbook, XlsxWorkbook

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET, _FEATHER = b"PAR1\x15", b"ARROW1\0"
_MAX_NESTING = 3
_OTHER_FORMATS = (
    (rb"version https://git-lfs", "is a Git LFS pointer; fetch the file with `git lfs pull`"),
    (rb"(?i)\s*<(!doctype|html)", "is a web page, as a download that needs a login gives"),
)


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] = (),
    *,
    known: Iterable[str] = (),
    part: str | None = None,
    raw: bool = False,
) -> DataTable:
    """Read a CSV, TSV, Parquet, Feather or Excel table, which may be in a gzip or zip file.

    `columns` are the names that the caller expects, in the order of a file that has no header.
    Without them the columns of such a file are "1", "2" and so on. `known` are further headings
    by which to tell the header from titles. `part` names a file of an archive or a sheet.
    With `raw`, no row of a text or a sheet is taken for a title or a header.
    """
    name = os.fspath(path)
    keys = {column_key(heading) for heading in (*columns, *known)}
    with _open(name) as stream:
        table = _read_stream(name, stream, None if raw else keys, part, depth=0)
    if table.has_header or not columns:
        return table
    if len(table.columns) > len(columns):
        raise InputError(
            f"{table.name}: has {len(table.columns)} columns and no header, so it is unclear "
            f"which are {', '.join(columns)}; add a header row"
        )
    return table.with_headings(columns[: len(table.columns)])


def list_parts(path: str | os.PathLike[str]) -> list[str]:
    """The tables in a zip archive or the sheets of a workbook. Other files have no parts."""
    name = os.fspath(path)
    with _open(name) as stream:
        magic = stream.read(len(_ZIP))
        if magic == _OLD_EXCEL:
            return OldWorkbook(name, stream).sheets
        if magic != _ZIP:
            return []
        archive = archives.open_zip(name, stream)
        if archives.is_workbook(archive):
            return XlsxWorkbook(name, stream, archive).sheets
        return archives.members(archive)


def _open(name: str) -> IO[bytes]:
    if os.path.exists(name) and not os.path.isfile(name):
        raise InputError(f"{name}: is not a file")
    try:
        limits.check_bytes(name, os.path.getsize(name))
        return open(name, "rb")
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be opened ({error.strerror})") from None


def _read_stream(
    name: str, stream: IO[bytes], known: Set[str] | None, part: str | None, depth: int
) -> DataTable:
    if depth > _MAX_NESTING:
        raise InputError(f"{name}: is packed more than {_MAX_NESTING} times over")
    magic = stream.read(200)
    stream.seek(0)
    if (content := archives.decompress(name, stream, magic)) is not None:
        return _read_stream(name, io.BytesIO(content), known, part, depth + 1)
    if magic.startswith(_ZIP):
        archive = archives.open_zip(name, stream)
        if archives.is_workbook(archive):
            return _read_sheet(name, XlsxWorkbook(name, stream, archive), known, part)
        member = archives.choose_part(name, archives.members(archive), part)
        name = f"{name} ({member})"
        content = archives.extract(name, archive, member)
        return _read_stream(name, io.BytesIO(content), known, None, depth + 1)
    if magic.startswith(_OLD_EXCEL):
        return _read_sheet(name, OldWorkbook(name, stream), known, part)
    if part is not None:
        raise InputError(f"{name}: is not an archive or a workbook, so it has no part {part!r}")
    if magic.startswith((_PARQUET, _FEATHER)):
        read = read_parquet if magic.startswith(_PARQUET) else read_feather
        headings, data = read(name, stream)
        # This is how pandas names an index that has no name.
        headings = ["" if each == "__index_level_0__" else each.strip() for each in headings]
        return DataTable(name, headings, data, Lines("row", 1))
    for pattern, cause in _OTHER_FORMATS:
        if re.match(pattern, magic):
            raise InputError(f"{name}: {cause}")
    text, notes = to_utf8(name, stream.read())
    table = parse_text(name, text, known)
    table.notes += tuple(notes)
    return table


def _read_sheet(name: str, book: Workbook, known: Set[str] | None, part: str | None) -> DataTable:
    sheets = book.sheets
    if part is None and known and len(sheets) > 1:
        sheets = [sheet for sheet in sheets if _has_known_header(book, sheet, known)] or sheets
    sheet = archives.choose_part(name, sheets, part)
    if len(book.sheets) > 1:
        name = f"{name} ({sheet})"
    return parse_text(name, book.as_csv(sheet), known, separator=",", unit="row")


def _has_known_header(book: Workbook, sheet: str, known: Set[str]) -> bool:
    lines = book.as_csv(sheet, most_rows=20).decode().splitlines()
    return any(count_known(line.split(","), known) > 1 for line in lines)
