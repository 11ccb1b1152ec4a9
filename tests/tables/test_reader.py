import bz2
import gzip
import lzma
import random
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from vessel.errors import InputError
from vessel.tables import open_file, read_table

COLUMNS = ("pre", "post", "weight", "delay")
PRE = [720575940603464672, 720575940618865113, 5]
WEIGHTS = [1.5, -2.25, 30.0]
ROWS = [
    f"{pre},{post},{weight}" for post, (pre, weight) in enumerate(zip(PRE, WEIGHTS, strict=True))
]
TEXT = "\n".join(["pre,post,weight", *ROWS]) + "\n"
BODY = TEXT.split("\n", 1)[1]

SAVED = {
    "plain": TEXT.encode(),
    "no last newline": TEXT.strip().encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "Windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "old Mac line ends": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "spaces": TEXT.replace(",", "   ").encode(),
    "spaces in the header only": ("pre post weight\n" + BODY.replace(",", "\t")).encode(),
    "NumPy's savetxt": ("# " + TEXT.replace(",", " ")).encode(),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "declared separator": ("sep=;\n" + TEXT.replace(",", ";")).encode(),
    "upper case": TEXT.upper().encode(),
    "padding": TEXT.replace(",", " ,\u00a0").encode(),
    "quotes": "\n".join('"' + r.replace(",", '", "') + '"' for r in TEXT.split()).encode(),
    "blank rows": ("\n" + TEXT.replace("\n", "\n\n,,\n  \n")).encode(),
    "title": ("Wiring, as of May\n\n" + TEXT).encode(),
    "title in a legacy encoding": ("Données,,\n" + TEXT).encode("cp1252"),
    "comments": ("# by hand\n" + TEXT + "# the end\n").encode(),
    "trailing separators": TEXT.replace("\n", ",\n").encode(),
    "trailing separators in rows only": ("pre,post,weight\n" + BODY.replace("\n", ",\n")).encode(),
    "R's row names": "\n".join(
        ["pre,post,weight"] + [f"{i + 1},{r}" for i, r in enumerate(ROWS)]
    ).encode(),
    "no header": BODY.encode(),
    "title and no header": ("Wiring\n" + BODY).encode(),
    "Unicode minus": TEXT.replace("-", "\u2212").encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "gzip in two members": gzip.compress(TEXT[:20].encode()) + gzip.compress(TEXT[20:].encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
}


def read(tmp_path, content, columns=COLUMNS):
    path = tmp_path / "edges.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, columns)


def assert_is_the_sample(table):
    assert table.ids("pre").tolist() == PRE
    assert table.ids("post").tolist() == [0, 1, 2]
    assert table.numbers("weight").tolist() == WEIGHTS
    assert "delay" not in table


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def write_sample(path):
    if path.suffix == ".xlsx":
        rows = [["Title"], [], COLUMNS[:3], *zip(map(str, PRE), range(3), WEIGHTS, strict=True)]
        write_workbook(path, legend=[["About", "this"]], data=rows)
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data/edges.csv", TEXT)
            archive.writestr("data/README.txt", "About this")
            archive.writestr("__MACOSX/data/._edges.csv", b"\0\5")
    elif path.suffix in (".csv", ".gz"):
        path.write_bytes(SAVED["gzip" if path.suffix == ".gz" else "plain"])
    else:
        table = pa.table({"Pre": PRE, "post": [0.0, 1.0, 2.0], "weight": WEIGHTS})
        parquet = path.suffix == ".parquet"
        (pyarrow.parquet.write_table if parquet else pyarrow.feather.write_feather)(table, path)
    return path


@pytest.mark.parametrize("form", SAVED)
def test_text_gives_the_same_cells_however_it_was_saved(tmp_path, form):
    assert_is_the_sample(read(tmp_path, SAVED[form]))


@pytest.mark.parametrize("suffix", [".parquet", ".feather", ".xlsx", ".zip"])
def test_the_format_is_found_from_the_content_not_the_name(tmp_path, suffix):
    path = write_sample(tmp_path / f"edges{suffix}").rename(tmp_path / "edges.csv")
    assert_is_the_sample(read_table(path, COLUMNS))


@pytest.mark.parametrize(
    "text", ["pre,post,weight\n", "pre,post,weight", "pre;post;weight\n\n;;\n"]
)
def test_a_header_alone_is_an_empty_table(tmp_path, text):
    table = read(tmp_path, text)
    assert (len(table), table.columns) == (0, COLUMNS[:3])
    assert table.ids("pre").shape == table.numbers("weight").shape == (0,)


def test_a_place_counts_titles_blank_rows_and_breaks_within_cells(tmp_path):
    table = read(tmp_path, 'Title\npre,post,note\n1,2,"two\nlines"\n\n \n,,\n3,4,x\n')
    assert [table.place(i).split(", ")[-1] for i in range(2)] == ["line 3", "line 8"]
    assert table.take(np.array([1])).place(0).endswith("edges.csv, line 8")


def test_a_first_row_of_names_that_recur_is_data(tmp_path):
    assert read(tmp_path, "AVAL,AVAR\nAVAR,PVCL\n").ids("pre").tolist() == ["AVAL", "AVAR"]


def test_one_stray_byte_does_not_spoil_the_other_names(tmp_path):
    table = read(tmp_path, "pre,post\nMoë,a\n".encode() + "Moë,b\n".encode("cp1252"))
    assert table.ids("pre").tolist() == ["Moë", "Moë"]
    assert "line 3: is not UTF-8" in table.notes[0]


def test_a_skipped_title_and_an_assumed_encoding_are_noted(tmp_path):
    title, encoding = read(tmp_path, SAVED["title in a legacy encoding"]).notes
    assert "'Données'" in title
    assert "Windows-1252" in encoding


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("pre,post,weight\n1,2,3\n\n4,5\n6,7,8\n", "line 4: has 2 cells where 3"),
        ('pre,post,weight\n1,2,"3\n4,5,6\n', "line 2: a quote is left open"),
        ("1,2,3,4,5\n6,7,8,9,0\n", "5 columns and no header"),
        ("source,post,weight\n1,2,3\n", "has no column 'pre'; its columns are 'source'"),
        ("pre,PRE,weight\n1,2,3\n", "more than one column named 'pre'"),
        ("1,2,3\npre,post,weight\n4,5,6\n", "line 2, column 'weight': 'weight' is not a number"),
        (b"pre,post\n1,\0\n", "line 2: holds binary data"),
        (TEXT.encode("utf-16")[:-1], "line 4: the utf-16 text is cut"),
        ("<!DOCTYPE html><html>Sign in</html>", "is a web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook is damaged"),
    ],
)
def test_a_file_that_is_no_sound_table_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        table = read(tmp_path, content)
        table.ids("pre"), table.numbers("weight")
    assert "edges.csv" in str(refusal.value)


def test_a_missing_file_and_a_directory_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_table(tmp_path / "absent")
    with pytest.raises(InputError, match="is not a file"):
        read_table(tmp_path)


def test_a_truncated_gzip_gives_the_line_where_it_ends(tmp_path):
    # Level 0 stores the text as it is, after 15 bytes of headers.
    packed = gzip.compress(b"pre,post\n" + b"1234,5678\n" * 3000, compresslevel=0)
    with pytest.raises(InputError, match="line 2002: the compressed file is truncated"):
        read(tmp_path, packed[: 15 + 9 + 2000 * 10 + 4])


def test_one_of_several_tables_must_be_named(tmp_path):
    path = write_workbook(
        tmp_path / "a.xlsx", young=[["pre", "post"], [1, 2]], old=[["pre", "post"], [3, 4]]
    )
    with open_file(path) as file:
        assert file.parts == ["young", "old"]
    assert read_table(path, COLUMNS, part="OLD").ids("pre").tolist() == [3]
    with pytest.raises(InputError, match="name one of young, old"):
        read_table(path, COLUMNS)
    with pytest.raises(InputError, match="did you mean 'young'"):
        read_table(path, COLUMNS, part="yuong")


def test_a_long_id_in_a_number_cell_is_refused_with_its_row(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", data=[["pre", "post"], [1, 2], [], [PRE[0], 2]])
    with pytest.raises(InputError, match=r"row 4, column 'pre'.*lost digits"):
        read_table(path, COLUMNS).ids("pre")


@pytest.mark.parametrize("suffix", [".csv", ".gz", ".zip", ".parquet", ".xlsx"])
def test_a_damaged_file_gives_a_table_or_an_input_error(tmp_path, suffix):
    path = write_sample(tmp_path / f"edges{suffix}")
    sound, rng, refusals = path.read_bytes(), random.Random(1), 0
    for _ in range(60):
        at = rng.randrange(len(sound))
        rest = rng.choice([b"", rng.randbytes(1) + sound[at + 1 :], sound[at + 3 :]])
        path.write_bytes(sound[:at] + rest)
        try:
            table = read_table(path, COLUMNS)
            assert len(table.ids("pre")) == len(table.numbers("weight")) == len(table)
        except InputError as error:
            assert path.name in str(error)
            refusals += 1
    assert refusals > 10
