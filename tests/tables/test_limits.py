import gzip
import struct
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from vessel.errors import InputError
from vessel.tables import limits, read_table


def test_an_oversized_file_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(9 * 2**30)
    with pytest.raises(InputError, match=r"holds 9\.0 GiB or more; the limit is 8 GiB"):
        read_table(tmp_path / "huge.csv")


def test_a_zip_member_is_refused_by_its_stated_size(tmp_path):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.csv", "1,2\n")
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.index(b"PK\1\2") + 24, 3 * 2**30)
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"unpacks to 3\.0 GiB"):
        read_table(path)


def test_a_gzip_that_grows_implausibly_is_stopped_early(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RATIO_APPLIES_FROM", 2**20)
    # The damaged end would give another message if it were reached.
    (tmp_path / "a.gz").write_bytes((gzip.compress(b"1,2\n" * 2**20) * 20)[:-9])
    with pytest.raises(InputError, match="200 times its packed size"):
        read_table(tmp_path / "a.gz")


def test_too_many_rows_are_refused_in_text_and_in_parquet(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    (tmp_path / "a.csv").write_text("1,2\n" * 101)
    pyarrow.parquet.write_table(pa.table({"pre": np.arange(101)}), tmp_path / "a.parquet")
    for name in ("a.csv", "a.parquet"):
        with pytest.raises(InputError, match="has 101 rows; the limit is 100"):
            read_table(tmp_path / name)


def test_too_many_columns_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("1," * 50_000 + "1\n")
    with pytest.raises(InputError, match="has 50,001 columns; the limit is 50,000"):
        read_table(tmp_path / "a.csv")
