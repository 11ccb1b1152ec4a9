import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from vessel.errors import InputError
from vessel.tables import read_table


@pytest.fixture
def column(tmp_path):
    def write(cells):
        path = tmp_path / "t"
        if isinstance(cells, pa.Array):
            pyarrow.parquet.write_table(pa.table({"x": cells}), path)
        else:
            path.write_text("x\tother\n" + "".join(f"{cell}\t1\n" for cell in cells))
        return read_table(path, ("x", "other"))

    return write


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["720575940603464673", "-1"], [720575940603464673, -1]),
        ([str(2**64 - 1), "1"], [2**64 - 1, 1]),
        ([str(2**70), "1"], [str(2**70), "1"]),
        (["29.0", " 007", "'12"], [29, 7, 12]),
        (["AVAL ", "7", "1E5"], ["AVAL", "7", "1E5"]),
        (["1.200000000000000000e+01", "1e+05", "0.0e+00"], [12, 100000, 0]),
        (["Mo\u00eb", "Moe\u0308"], ["Mo\u00eb"] * 2),
        (["0x1F", "0x20"], ["0x1F", "0x20"]),
        (pa.array([3.0, 2.0**53 - 1]), [3, 2**53 - 1]),
        (pa.array(["b", "a"]).dictionary_encode(), ["b", "a"]),
    ],
)
def test_ids_keep_every_digit(column, cells, ids):
    table = column(cells)
    distinct, codes = table.distinct_ids("x")
    assert table.ids("x").tolist() == distinct[codes].tolist() == ids


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1", "7.20576E+17"], "lost digits"),
        (["1", "7,20576E+17"], "lost digits"),
        (["1", "720575940603464704.0"], "lost digits"),
        (["1", *(f"72057594060{n}000" for n in (3464, 8865, 9531))], "lost digits"),
        (pa.array([1.0, 7.2e17]), "lost digits"),
        (pa.array([1.0, 2.0**24], pa.float32()), "lost digits"),
        (["1", "3.87E+08"], "lost digits"),
        (["AVAL", "#REF!"], "spreadsheet's error"),
        (["1", "2.5"], "not a whole id"),
        (["1", "NA"], "missing id"),
        (["1", ""], "is missing"),
        (pa.array([1, None]), "is missing"),
    ],
)
def test_an_id_that_is_not_exact_is_refused_with_its_row(column, cells, cause):
    with pytest.raises(InputError, match=rf"(line 3|row 2), column 'x': .*{cause}"):
        column(cells).ids("x")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["1", ""], "is missing"),
        (["1", "nan"], "not a finite number"),
        (["1", "1e999"], "not a finite number"),
        (["1", "3 mV"], "not a number"),
        (["1", "1,234"], "ambiguous"),
        (["1.5", "2,5"], "ambiguous"),
        (pa.array([1.0, None]), "is missing"),
    ],
)
def test_a_bad_number_is_refused_with_its_row(column, cells, cause):
    with pytest.raises(InputError, match=rf"(line 3|row 2), column 'x': .*{cause}"):
        column(cells).numbers("x")


def test_one_clear_decimal_comma_settles_its_column(column):
    assert column(["1,234", "0,5"]).numbers("x").tolist() == [1.234, 0.5]


def test_blank_numbers_are_nan_where_they_are_allowed(column):
    numbers = column(["1", "", "NA"]).numbers("x", allow_blank=True)
    np.testing.assert_array_equal(numbers, [1, np.nan, np.nan])


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("-1", "negative"),
        ("", "missing"),
        ("2.5", "whole"),
        ("3e9", "limit"),
        ("1.000", "ambiguous"),
    ],
)
def test_a_bad_count_is_refused_with_its_row(column, cell, cause):
    with pytest.raises(InputError, match=rf"line 3, column 'x': .*{cause}"):
        column(["9", cell]).counts("x")


def test_long_columns_are_read_in_batches_with_the_same_result(column, monkeypatch):
    monkeypatch.setattr("vessel.tables.table._MANY_ROWS", 1)
    # More distinct values than the first hash table has room for.
    ids = np.random.default_rng(0).integers(-(2**62), 2**62, 300_000).repeat(2)
    distinct, codes = column(pa.array(ids)).distinct_ids("x")
    assert len(distinct) == 300_000
    np.testing.assert_array_equal(distinct[codes], ids)
    np.testing.assert_array_equal(column(pa.array(ids % 9)).counts("x"), ids % 9)
    with pytest.raises(InputError, match=r"row 600001.*negative"):
        column(pa.array(np.append(ids % 9, -1))).counts("x")
    assert column(["7", "AVAL"]).distinct_ids("x")[0].tolist() == ["7", "AVAL"]
