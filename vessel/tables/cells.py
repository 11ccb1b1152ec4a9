"""Turning a column of cells into ids or numbers, exactly or not at all."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float64, Int32, Shaped

PADDING = " \t\n\u00a0\u202f\u200b\ufeff"
MISSING_WORDS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>")
SPREADSHEET_ERROR = r"^#([A-Z/0]+[!?]|N/A)$"
_MISSING = pa.array(MISSING_WORDS)
_MAX_COUNT = 2**31 - 1
_DECIMAL = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"
_LOST_DIGITS = (
    "has lost digits, as happens when a spreadsheet or a float holds a long id; "
    "go back to the original file, and keep this column as text or as integers"
)


class BadCell(Exception):
    """The cell in data row `row` is wrong. The table adds the file, the line and the column."""

    def __init__(self, row: int, cause: str) -> None:
        self.row, self.cause = row, cause


def refuse(column: pa.ChunkedArray, bad: pa.ChunkedArray | np.ndarray, cause: str) -> None:
    """Raise for the first cell that `bad` marks, if there is one."""
    marks = np.asarray(bad)
    if marks.any():
        row = int(marks.argmax())
        value = column[row].as_py()
        raise BadCell(row, "the value is missing" if value in (None, "") else f"{value!r} {cause}")


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Each cell as text without its padding. A missing one is empty."""
    try:
        text = pc.utf8_trim(column.cast(pa.string()).fill_null(""), PADDING)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise BadCell(0, f"holds {column.type}, not single numbers or text") from None
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    # macOS may write an accent as a character of its own, which would make a second name.
    return _rewritten(text, lambda cell: unicodedata.normalize("NFC", cell))


def is_list(kind: pa.DataType) -> bool:
    """Whether each value of this type is a list."""
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def join_lists(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of lists of numbers or words as text, such as "1, 2, 3". Any other as it is."""
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if is_list(column.type):
            return pc.binary_join(column.cast(pa.list_(pa.string())), ", ")
    return column


def _rewritten(text: pa.ChunkedArray, rewrite: Callable[[str], str]) -> pa.ChunkedArray:
    distinct = pc.unique(text)
    new = pa.array([rewrite(cell) for cell in distinct.to_pylist()], pa.string())
    return pa.chunked_array([new]).take(pc.index_in(text, distinct))


def _without_exponent(cell: str) -> str:
    """A whole number in full, if its exponent form shows every digit, as NumPy's and R's do."""
    parts = re.fullmatch(r"\d(?:\.(\d+))?[eE]\+?(\d\d)", cell)
    if parts is None or int(parts[2]) > (min(len(parts[1]), 14) if parts[1] else 7):
        return cell
    return str(int(value)) if (value := float(cell)).is_integer() else cell


def as_id_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column of int64, uint64 or names, with every digit that the file has."""
    if pa.types.is_floating(column.type):
        values = column.to_numpy()
        refuse(column, ~np.isfinite(values) | (values != np.floor(values)), "is not an id")
        refuse(column, np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1), _LOST_DIGITS)
        return pa.chunked_array([values.astype(np.int64)])
    if pa.types.is_integer(column.type):
        if column.null_count:
            refuse(column, column.is_null(), "")
        return _as_integers(column) or column
    if (whole := _whole_numbers(column)) is not None:
        return whole
    text = as_text(column)
    refuse(text, pc.equal(text, ""), "")
    if (whole := _whole_numbers(text)) is not None:
        return whole
    # "1E5" may be a name, but spreadsheets write the sign of the exponent or a decimal mark.
    lost = r"^-?(\d+[.,]\d+[eE][-+]?\d+|\d+[eE]\+\d+|\d{16,}[.,]0*)$"
    if pc.any(pc.match_substring_regex(text, lost)).as_py():
        text = _rewritten(text, _without_exponent)
        refuse(text, pc.match_substring_regex(text, lost), _LOST_DIGITS)
    refuse(text, pc.match_substring_regex(text, SPREADSHEET_ERROR), "is a spreadsheet's error")
    digits = pc.replace_substring_regex(text, r"^['+]?(-?\d+)(\.0*|,00?)?$", r"\1")
    if (whole := _whole_numbers(digits)) is not None:
        return whole
    is_whole = np.asarray(pc.match_substring_regex(digits, r"^-?\d+$"))
    if is_whole.any():
        refuse(text, pc.is_in(pc.utf8_lower(text), _MISSING), "marks a missing id")
        refuse(text, pc.match_substring_regex(digits, r"^-?\d+([.,]\d+)+$"), "is not a whole id")
    return text


def _whole_numbers(text: pa.ChunkedArray) -> pa.ChunkedArray | None:
    # Arrow would read the name "0x1F" as hexadecimal.
    if text.type != pa.string() or text.null_count:
        return None
    if not pc.all(pc.ascii_is_decimal(text), min_count=0).as_py() and (
        not pc.all(pc.match_substring_regex(text, r"^-?\d+$")).as_py()
    ):
        return None
    whole = _as_integers(text)
    if whole is not None and len(whole):
        _refuse_rounded(text, whole.slice(0, 1000).to_numpy())
    return whole


def _as_integers(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    for kind in (pa.int64(), pa.uint64()):
        try:
            return column.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def _refuse_rounded(text: pa.ChunkedArray, sample: Shaped[np.ndarray, " ids"]) -> None:
    """A spreadsheet keeps 15 digits, and in its number format writes zeros for the rest."""
    long = {str(value) for value in sample[sample >= 10**17].tolist()}
    if len(long) >= 3 and not any(int(digits[15:]) for digits in long):
        refuse(text, sample >= 10**17, f"ends in zeros like the other ids, so it {_LOST_DIGITS}")


def as_numbers(column: pa.ChunkedArray, allow_blank: bool) -> Float64[np.ndarray, " rows"]:
    """Finite numbers, with NaN for the blank cells if those are allowed."""
    if not (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
        try:
            text = column if column.type == pa.string() else as_text(column)
            # Arrow is slow to fail on a long column of words, so a few cells go first.
            text.slice(0, 100).cast(pa.float64())
            parsed = text.cast(pa.float64())
        except pa.ArrowInvalid:
            parsed = _parse_spelled(as_text(column))
    else:
        parsed = column.cast(pa.float64(), safe=False)
    values = parsed.to_numpy()
    bad = np.isinf(values) if allow_blank else ~np.isfinite(values)
    if bad.any():
        refuse(as_text(column), bad, "is not a finite number")
    return values


def _parse_spelled(text: pa.ChunkedArray) -> pa.ChunkedArray:
    plain = pc.replace_substring(text, "\u2212", "-")
    has_comma = np.asarray(pc.match_substring(plain, ","))
    if has_comma.any():
        grouped = np.asarray(pc.match_substring_regex(plain, _GROUPED))
        if not (has_comma & ~grouped).any() or pc.any(pc.match_substring(plain, ".")).as_py():
            cause = "is ambiguous: write numbers with one kind of decimal mark and no grouping"
            refuse(text, has_comma, cause)
        plain = pc.replace_substring(plain, ",", ".")
    missing = pc.is_in(pc.utf8_lower(plain), _MISSING)
    valid = pc.or_(missing, pc.match_substring_regex(plain, _DECIMAL))
    refuse(text, pc.invert(valid), "is not a number")
    return pc.if_else(missing, "nan", plain).cast(pa.float64())


def as_counts(column: pa.ChunkedArray) -> Int32[np.ndarray, " rows"]:
    """Whole numbers from 0 up. `9.0` is a count, and `1.000` among integers is unclear."""
    if column.type == pa.string():
        column = _whole_numbers(column) or column
    is_exact = pa.types.is_integer(column.type) and not column.null_count
    values = column.to_numpy() if is_exact else as_numbers(column, allow_blank=False)
    if len(values) and (values.min() < 0 or values.max() > _MAX_COUNT):
        refuse(column, values < 0, "is negative, and a count cannot be")
        refuse(column, values > _MAX_COUNT, f"is over the limit of {_MAX_COUNT:,}")
    if not is_exact:
        refuse(column, values != np.floor(values), "is not a whole number, and a count must be")
    if column.type == pa.string():
        dotted = np.asarray(pc.match_substring(column, "."))
        if dotted.any() and not dotted.all():
            unclear = pc.match_substring_regex(column, r"^\s*[1-9]\d{0,2}\.000\s*$")
            refuse(column, unclear, "is ambiguous: write counts with no grouping of thousands")
    return values.astype(np.int32)
