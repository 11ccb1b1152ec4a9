"""Text in the encodings that editors and spreadsheets write, turned into UTF-8."""

import codecs
import re

import pyarrow as pa

from vessel.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def to_utf8(name: str, data: bytes) -> tuple[bytes, list[str]]:
    """The text as UTF-8 with plain line ends, and a note if its encoding had to be assumed."""
    notes = []
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(wide, "replace").count("\n") + 1
            raise InputError(f"{name}, line {line}: the {wide} text is cut or damaged") from None
    while data.startswith(codecs.BOM_UTF8):
        data = data[len(codecs.BOM_UTF8) :]
    if (at := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, at) + 1
        raise InputError(
            f"{name}, line {line}: holds binary data; a table is CSV, TSV, Parquet, Feather or "
            "Excel, and may be in a gzip, zip or tar file"
        )
    if not _is_utf8(data):
        data, note = _repair(name, data)
        notes.append(note)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Old Windows programs end a file with Ctrl-Z.
    return data.removesuffix(b"\x1a"), notes


def _repair(name: str, data: bytes) -> tuple[bytes, str]:
    """Only the bytes that are not UTF-8 are reinterpreted, so that one can't spoil the others."""
    legacy = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    text = data.decode("utf-8", "surrogateescape")
    first = re.search("[\udc80-\udcff]", text)
    line = text.count("\n", 0, first.start() if first else 0) + 1
    note = (
        f"{name}, line {line}: is not UTF-8, and is read as Windows-1252. If its names come out "
        "wrong, save the file as UTF-8."
    )
    return text.translate(legacy).encode(), note


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 2 and not low.count(0):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    # Arrow checks the bytes where they lie; `decode` would copy a gigabyte.
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
