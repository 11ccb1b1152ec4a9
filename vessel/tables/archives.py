"""Getting at the bytes of a file, which may be compressed or one of several in a zip archive."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import IO, Any

from vessel.errors import InputError, unknown
from vessel.tables import limits

_COMPRESSIONS = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".gz", ".parquet", ".feather", ".arrow", ".xlsx", ".xls"}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def decompress(name: str, stream: IO[bytes], magic: bytes) -> bytes | None:
    """The content of a gzip, bzip2 or xz stream, or None if it is none of these."""
    opener: Any = next((o for start, o in _COMPRESSIONS.items() if magic.startswith(start)), None)
    if opener is None:
        return None
    packed = stream.seek(0, io.SEEK_END)
    if opener is gzip.open:
        from isal import igzip, isal_zlib

        # ISA-L is four times as fast, but only zlib's small steps tell where the damage begins.
        with suppress(*DAMAGE, isal_zlib.error):  # type: ignore[arg-type]
            stream.seek(0)
            return _read_all(name, igzip.open(stream), packed, damage=())
    stream.seek(0)
    return _read_all(name, opener(stream), packed)


def _read_all(
    name: str, stream: io.BufferedIOBase, packed: int, damage: tuple[type[Exception], ...] = DAMAGE
) -> bytes:
    content = io.BytesIO()
    try:
        # `read1` hands over each piece before the next can fail, so the line below is exact.
        while piece := stream.read1(2**22):
            content.write(piece)
            limits.check_bytes(name, content.tell(), packed)
    except damage as error:
        line = content.getvalue().count(b"\n") + 1
        cause = "is truncated" if isinstance(error, EOFError) else f"is damaged ({error})"
        raise InputError(
            f"{name}, line {line}: the compressed file {cause}; download or copy it again"
        ) from None
    return content.getvalue()


def open_zip(name: str, stream: IO[bytes]) -> zipfile.ZipFile:
    """The zip archive in `stream`."""
    try:
        return zipfile.ZipFile(stream)
    except (*DAMAGE, NotImplementedError, ValueError) as error:
        raise InputError(f"{name}: the archive is truncated or damaged ({error})") from None


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether this archive is really an xlsx file."""
    return "xl/workbook.xml" in archive.namelist()


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files in an archive that may be tables, without those that macOS adds."""
    files = [
        file
        for file in archive.namelist()
        if not file.endswith("/")
        and not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(file).parts)
    ]
    return [
        file for file in files if PurePosixPath(file).suffix.lower() in _TABLE_SUFFIXES
    ] or files


def choose_part(name: str, parts: Sequence[str], wanted: str | None) -> str:
    """The file or sheet that `wanted` names, in full or by its start, or else the only one."""
    if not parts:
        raise InputError(f"{name}: holds no table")
    if wanted is None:
        matches = list(parts)
    else:
        key = wanted.casefold()
        spellings = {part: (part.casefold(), PurePosixPath(part).name.casefold()) for part in parts}
        matches = [part for part in parts if key in spellings[part]] or [
            part for part in parts if spellings[part][1].startswith(key)
        ]
    if not matches:
        raise InputError(f"{name}: {unknown('part', wanted, parts)}")
    if len(matches) > 1:
        raise InputError(f"{name}: holds several tables; name one of {', '.join(matches)}")
    return matches[0]


def extract(name: str, archive: zipfile.ZipFile, member: str) -> bytes:
    """The content of one file of an archive."""
    entry = archive.getinfo(member)
    limits.check_bytes(name, entry.file_size, entry.compress_size)
    if entry.flag_bits & 1:
        raise InputError(f"{name}: is protected by a password; unpack it first")
    try:
        stream = archive.open(entry)
    except (*DAMAGE, NotImplementedError, ValueError) as error:
        raise InputError(f"{name}: cannot be unpacked ({error})") from None
    return _read_all(name, stream, entry.compress_size)  # type: ignore[arg-type]
