"""Tables as text: finding the separator, the comments and titles, and the header."""

import csv
import re
from collections import Counter
from collections.abc import Set

from vessel.errors import InputError
from vessel.tables import limits
from vessel.tables.body import MAX_LINE, UnevenRow, has_content, is_comment, parse_body
from vessel.tables.cells import PADDING
from vessel.tables.header import (
    continues_header,
    count_known,
    find_start,
    heads_groups,
    join_headings,
    label_key,
)
from vessel.tables.table import DataTable

# Commas come late, since they also stand in the decimals of files that use the others.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 40
_CONTENT = re.compile(rb'[^\s,;|"\xc2\xa0]')
# "#" alone in its cell, with more cells after it, is a heading. "#N/A" is a value.
_LEADING_COMMENT = re.compile(r'\s*"?(%|#(?!"?[,;|\t]\s*[^\s,;|]|[A-Z/0]+[!?]|N/A))')

_Line = tuple[int, str]
"""Where a line starts in the text, and the line."""


def parse_text(
    name: str,
    data: bytes,
    known: Set[str] | None,
    header: bool | None = None,
    separator: str | None = None,
    unit: str = "line",
) -> DataTable:
    """The table in some UTF-8 text. `known` holds the headings that mark a row as the header.

    If it is None, every row is data. `header` says whether the first row after any titles holds
    headings, and None leaves that to be found out.
    """
    start = 0
    if declared := re.match(rb'\s*"?sep=([\t;|,])"?[^\S\n]*(\n|$)', data):
        separator, start = declared[1].decode(), declared.end()
    comments, lines = _first_lines(name, data, start)
    lines = _commented_header(comments, lines, known or set()) + lines
    if not lines:
        raise InputError(f"{name}: {'holds only comments' if comments else 'is empty'}")
    may_have_spaces = separator is None
    separator = separator or _find_separator([text for _, text in lines], known or set())
    if separator is None:
        data = _spaces_to_tabs(data, lines)
        return parse_text(name, data, known, header, "\t", unit)
    try:
        table = _parse(name, data, lines, known, header, separator, unit)
    except UnevenRow as uneven:
        if separator != "\t" or not may_have_spaces:
            raise
        # Rows that were typed into a table of tabs may have spaces in their place.
        try:
            return parse_text(name, _spaces_to_tabs(data, lines), known, header, "\t", unit)
        except InputError:
            raise uneven from None
    skipped = [text for at, text in comments if at != lines[0][0]]
    if skipped:
        note = f"{name}: skipped the comment {skipped[0].strip(separator + chr(34))[:80]!r}"
        table.notes = (note + (" and others." if skipped[1:] else "."), *table.notes)
    table.above = [*([text] for text in skipped), *table.above]
    return table


def _parse(
    name: str,
    data: bytes,
    lines: list[_Line],
    known: Set[str] | None,
    header: bool | None,
    separator: str,
    unit: str,
) -> DataTable:
    lines = [(at, text) for at, text in lines if any(_split(text, separator))]
    if not lines:
        raise InputError(f"{name}: is empty")
    rows = [_split(text, separator) for _, text in lines]
    if (
        known
        and len(rows[0]) == 1
        and count_known(words := rows[0][0].lstrip("#% ").split(), known) > 1
    ):
        # Some published tables have spaces in the header and tabs in the rows.
        is_header = len(words) == len(rows[-1]) and not count_known(
            rows[min(1, len(rows) - 1)], known
        )
        rows[0] = words if is_header else rows[0]
    has_header: bool | None = False
    if known is None:
        first = next(at for at, row in enumerate(rows) if len(row) >= _usual_width(rows))
    else:
        first, has_header = find_start(rows, known, header)
    is_guess = has_header is None
    if has_header is None:
        has_header = not any(_recurs(cell, data, lines[first][0]) for cell in rows[first] if cell)
    last, headings = first, rows[first] if has_header else []
    if has_header and known:
        if first and heads_groups(rows[first - 1], rows[first], known):
            first -= 1
        elif rows[first + 1 :] and continues_header(
            headings, rows[first + 1], rows[first + 2 :], known
        ):
            last += 1
    notes = [f"{name}: skipped the title {text.strip(separator)!r}." for _, text in lines[:first]]
    if last > first:
        headings = join_headings(rows[first], rows[last], known or set())
        notes.append(f"{name}: the header is taken to have two rows.")

    body = [row for row in rows[last + has_header :] if not is_comment(row[0])]
    start = lines[last][0]
    if has_header:
        headings[0] = headings[0].lstrip("# ").removeprefix("% ")
        is_quoted = all(text.startswith('"') for _, text in lines[last:])
        width, headings = _fit_header(headings, body, is_quoted)
        start = data.find(b"\n", start) + 1 or len(data)
    else:
        width = min(len((body or rows)[0]), _usual_width(body or rows))
        headings = [""] * width
    # Counting the lines of a large file takes a second, and a row has at least a byte a cell.
    limits.check_shape(name, data.count(b"\n") if len(data) > limits.MAX_ROWS * width else 0, width)
    columns, places = parse_body(name, data, start, separator, headings, unit, notes)
    kept = [i for i in range(width) if headings[i] or has_content(columns[i])]
    return DataTable(
        name,
        [headings[i] if has_header else str(n + 1) for n, i in enumerate(kept)],
        [columns[i] for i in kept],
        places,
        has_header,
        tuple(notes),
        above=[[row[i] for i in kept if i < len(row)] or row for row in rows[:last]],
        n_header_rows=1 + last - first,
        header_is_guess=has_header and is_guess,
    )


def _first_lines(name: str, data: bytes, end: int) -> tuple[list[_Line], list[_Line]]:
    """The comments at the top, and the first lines after them. None is blank."""
    comments: list[_Line] = []
    lines: list[_Line] = []
    while len(lines) < _SAMPLE_LINES and (found := _CONTENT.search(data, end)):
        start = data.rfind(b"\n", 0, found.start()) + 1
        end = data.find(b"\n", found.start()) + 1 or len(data)
        if end - start > MAX_LINE:
            raise InputError(f"{name}: has a line of over {MAX_LINE:,} bytes, which is the limit")
        text = data[start:end].decode().rstrip("\n")
        (comments if not lines and _LEADING_COMMENT.match(text) else lines).append((start, text))
    return comments[-_SAMPLE_LINES:], lines


def _commented_header(comments: list[_Line], lines: list[_Line], known: Set[str]) -> list[_Line]:
    """The comment that holds the headings, as NumPy writes them, unless a plain line does."""

    def readings(text: str) -> list[list[str]]:
        return [text.split(), *(_split(text, separator) for separator in _SEPARATORS)]

    if not comments or any(count_known(r, known) > 1 for _, text in lines for r in readings(text)):
        return []
    widths = {len(row) for _, text in lines for row in readings(text)}
    return [
        (at, text)
        for at, text in comments
        if any(
            count_known(row, known) > 1 and (len(row) in widths or not lines)
            for row in readings(text.lstrip("#% "))
        )
    ][-1:]


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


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


def _spaces_to_tabs(data: bytes, lines: list[_Line]) -> bytes:
    """A table that is set out with spaces, with tabs instead. Titles and comments stay whole."""
    width = _usual_width([text.split(" # ")[0].split() for _, text in lines])
    split = data.split(b"\n")
    whole = set(range(data.count(b"\n", 0, lines[0][0])))
    for at, text in lines:
        number, words = data.count(b"\n", 0, at), text.split(" # ")[0].split()
        if words[:1] in (["#"], ["%"]) and len(words) == width + 1:
            split[number] = b"#" + text.lstrip("#% ").encode()
        elif len(words) == width - 1 and re.fullmatch(r'(\s*"[^"]*"){2,}\s*', text):
            # R writes no heading above its row names.
            break
        elif len(words) == width or not any(character.isalpha() for character in text):
            break
        else:
            whole.add(number)
    return b"\n".join(
        b'"' + line.replace(b'"', b"") + b'"'
        if number in whole
        else b"\t".join(re.findall(rb'"[^"]*"|\S+', _without_remark(line)))
        for number, line in enumerate(split)
    )


def _without_remark(line: bytes) -> bytes:
    return line if b"#" not in line or b'"' in line else re.sub(rb"(?<=\S)\s+#\s.*", b"", line)


def _recurs(cell: str, data: bytes, start: int) -> bool:
    whole = re.compile(rb"(?<![\w.-])" + re.escape(cell.encode()) + rb"(?![\w.-])")
    return whole.search(data, data.find(b"\n", start) + 1 or len(data)) is not None


def _fit_header(
    headings: list[str], body: list[list[str]], is_quoted: bool
) -> tuple[int, list[str]]:
    """The number of cells in a row, and a heading for each."""
    width = _usual_width(body) if body else len(headings)
    extra = width - len(headings)
    if extra < 0 and not any(headings[width:]):
        return width, headings[:width]
    if extra > 0 and not any(any(row[len(headings) :]) for row in body):
        return width, headings + [""] * extra
    # R writes no heading above its row names: 1, 2, ..., a matrix's labels, or others in quotes.
    labels = [label_key(row[0]) for row in body]
    is_even = all(len(row) == width for row in body)
    if (
        extra == 1
        and is_even
        and (
            labels == [str(n + 1) for n in range(len(body))]
            or labels == [label_key(heading) for heading in headings[: len(body)]]
            or (is_quoted and len(set(labels)) == len(labels) and all(map(str.isdigit, labels)))
        )
    ):
        return width, ["", *headings]
    return len(headings), headings
