"""Tables as text: finding the separator, and parsing every cell as a string."""

import csv
import re
from collections import Counter
from collections.abc import Set

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from vessel.errors import InputError
from vessel.tables import limits
from vessel.tables.cells import PADDING
from vessel.tables.header import count_known, find_start
from vessel.tables.table import DataTable, Lines

# Commas come late, since they also stand in the decimals of files that use the others.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 40
_MAX_LINE = 2**24
_CONTENT = re.compile(rb'[^\s,;|"\xc2\xa0]')


def parse_text(
    name: str, data: bytes, known: Set[str] | None, separator: str | None = None, unit: str = "line"
) -> DataTable:
    """The table in some UTF-8 text. `known` holds the headings that mark a row as the header.

    If it is None, every row is data.
    """
    lines = _first_lines(name, data)
    if lines and (declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0][1])):
        separator, lines = declared[1], lines[1:]
    if not lines:
        raise InputError(f"{name}: is empty")
    separator = separator or _find_separator([text for _, text in lines], known or set())
    if separator is None:
        data = b"\n".join(
            b"\t".join(re.findall(rb'"[^"]*"|\S+', line)) for line in _single_titles(data, lines)
        )
        return parse_text(name, data, known, "\t", unit)
    lines = [(at, text) for at, text in lines if any(_split(text, separator))]
    if not lines:
        raise InputError(f"{name}: is empty")
    rows = [_split(text, separator) for _, text in lines]
    if known and len(rows[0]) == 1 and count_known(words := rows[0][0].split(), known) > 1:
        # Some published tables have spaces in the header and tabs in the rows.
        is_header = len(words) == len(rows[-1]) and not count_known(
            rows[min(1, len(rows) - 1)], known
        )
        rows[0] = words if is_header else rows[0]
    first, has_header = (0, False) if known is None else find_start(rows, known)
    if has_header is None:
        has_header = not any(_recurs(cell, data, lines[first][0]) for cell in rows[first] if cell)
    notes = [f"{name}: skipped the title {text.strip(separator)!r}." for _, text in lines[:first]]

    headings = rows[first] if has_header else []
    body = [row for row in rows[first + has_header :] if not row[0].startswith("#")]
    width = len(body[0]) if body else len(headings)
    if has_header:
        headings[0] = headings[0].lstrip("# ")
        width, headings = _fit_header(headings, body)
    # Counting the lines of a large file takes a second, and a row has at least a byte a cell.
    limits.check_shape(name, data.count(b"\n") if len(data) > limits.MAX_ROWS * width else 0, width)
    start = lines[first][0]
    if has_header:
        start = data.find(b"\n", start) + 1 or len(data)
    columns, places = _parse_body(name, data, start, separator, width, unit)
    if not has_header:
        headings = [""] * width
    kept = [i for i in range(width) if headings[i] or _has_content(columns[i])]
    headings = [headings[i] if has_header else str(n + 1) for n, i in enumerate(kept)]
    return DataTable(name, headings, [columns[i] for i in kept], places, has_header, tuple(notes))


def _first_lines(name: str, data: bytes) -> list[tuple[int, str]]:
    lines: list[tuple[int, str]] = []
    end = 0
    while len(lines) < _SAMPLE_LINES and (found := _CONTENT.search(data, end)):
        start = data.rfind(b"\n", 0, found.start()) + 1
        end = data.find(b"\n", found.start()) + 1 or len(data)
        if end - start > _MAX_LINE:
            raise InputError(f"{name}: has a line of over {_MAX_LINE:,} bytes, which is the limit")
        lines.append((start, data[start:end].decode().rstrip("\n")))
    return lines


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip(PADDING) for cell in cells]


def _find_separator(lines: list[str], known: Set[str]) -> str | None:
    """The separator that reveals a header and splits the lines evenly. None is for spaces."""
    scores: dict[str | None, tuple[int, int]] = {}
    for separator in (*_SEPARATORS, None):
        rows = [_split(line, separator) if separator else line.split() for line in lines]
        hits = max(count_known(row, known) for row in rows)
        widths = Counter(len(row) for row in rows if sum(map(bool, row)) > 1)
        even = max(widths.values(), default=0)
        if (hits > 1 and separator) or 2 * even > len(lines) - bool(separator):
            scores[separator] = (hits if hits > 1 else 0, even)
        if separator == _SEPARATORS[-1] and scores:
            break
    return max(scores, key=scores.__getitem__, default=",")


def _single_titles(data: bytes, lines: list[tuple[int, str]]) -> list[bytes]:
    """The lines of a table set out with spaces, with each title quoted so that it stays whole."""
    width = Counter(len(text.split()) for _, text in lines).most_common(1)[0][0]
    split = data.split(b"\n")
    for at, text in lines:
        number, words = data.count(b"\n", 0, at), text.split()
        if words[:1] == ["#"] and len(words) == width + 1:
            split[number] = b"#" + text.lstrip("# ").encode()
        elif len(words) == width or not any(character.isalpha() for character in text):
            break
        else:
            split[number] = b'"' + text.replace('"', "").encode() + b'"'
    return split


def _recurs(cell: str, data: bytes, start: int) -> bool:
    whole = re.compile(rb"(?<![\w.-])" + re.escape(cell.encode()) + rb"(?![\w.-])")
    return whole.search(data, data.find(b"\n", start) + 1 or len(data)) is not None


def _fit_header(headings: list[str], body: list[list[str]]) -> tuple[int, list[str]]:
    """The number of cells in a row, and a heading for each."""
    width = Counter(map(len, body)).most_common(1)[0][0] if body else len(headings)
    extra = width - len(headings)
    if extra < 0 and not any(headings[width:]):
        return width, headings[:width]
    if extra > 0 and not any(any(row[len(headings) :]) for row in body):
        return width, headings + [""] * extra
    # R writes no heading above its row names, which are 1, 2, ... or the labels of a matrix.
    labels = [row[0] for row in body]
    if extra == 1 and labels in ([str(n + 1) for n in range(len(body))], headings[: len(body)]):
        return width, ["", *headings]
    return len(headings), headings


def _parse_body(
    name: str, data: bytes, start: int, separator: str, width: int, unit: str
) -> tuple[list[pa.ChunkedArray], Lines]:
    first_line = data.count(b"\n", 0, start) + 1
    if start == len(data):
        return [pa.chunked_array([], pa.string())] * width, Lines(unit, first_line)
    has_quotes = data.find(b'"', start) >= 0
    if has_quotes and data.find(b' "', start) >= 0:
        padded = rb"(?m)(^|" + re.escape(separator.encode()) + rb') +(?="[^"\n]*" *(?:$|[\t;|,]))'
        data, start = re.sub(padded, rb"\1", data[start:]), 0
    names = [str(i) for i in range(width)]
    skipped: list[int] = []
    uneven: list[pyarrow.csv.InvalidRow] = []

    def on_uneven(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.strip(PADDING + separator) and not row.text.lstrip().startswith("#"):
            uneven.append(row)
            return "error"
        skipped.append(row.number - 1)
        return "skip"

    def parse(careful: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=_MAX_LINE, use_threads=not careful
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator,
                ignore_empty_lines=False,
                newlines_in_values=has_quotes,
                invalid_row_handler=on_uneven if careful else None,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )

    try:
        try:
            columns = parse(careful=False).columns
        except pa.ArrowInvalid:
            # Arrow knows the number of a row only when it reads with one thread.
            columns = parse(careful=True).columns
    except pa.ArrowInvalid as error:
        if not uneven:
            raise InputError(f"{name}: cannot be read; is a quote left open? ({error})") from None
        row = uneven[0]
        raise InputError(
            f"{name}, {unit} {first_line + row.number - 1}: has {row.actual_columns} cells where "
            f"{width} are expected: {row.text[:80]!r}"
        ) from None

    n_rows = len(columns[0])
    blank = _blank_rows(columns)
    offsets = None
    if skipped or has_quotes or blank.any():
        offsets = np.delete(np.arange(n_rows + len(skipped)), skipped)
        if has_quotes:
            breaks = np.zeros(n_rows, np.int64)
            for column in columns:
                breaks += pc.count_substring(column, "\n").to_numpy()
            offsets += np.cumsum(breaks) - breaks
            if n_rows and breaks[-1] and data.count(b'"', start) % 2:
                raise InputError(f"{name}, {unit} {first_line + offsets[-1]}: a quote is left open")
        if blank.any():
            columns, offsets = [column.filter(~blank) for column in columns], offsets[~blank]
    return columns, Lines(unit, first_line, offsets)


def _is_blank(column: pa.ChunkedArray) -> np.ndarray:
    marks = [np.asarray(pc.equal(pc.utf8_trim(chunk, PADDING), "")) for chunk in column.chunks]
    return np.concatenate([np.zeros(0, bool), *marks])


def _has_content(column: pa.ChunkedArray) -> bool:
    return not _is_blank(column).all()


def _blank_rows(columns: list[pa.ChunkedArray]) -> np.ndarray:
    blank = _is_blank(columns[0])
    for column in columns[1:]:
        if not blank.any():
            break
        blank = blank & _is_blank(column)
    return blank
