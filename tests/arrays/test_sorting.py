import numpy as np
import pytest

from vessel.arrays.sorting import count_each, sort_by_row, stable_order

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [0, 1, 2**17, 2**17 + 1])
@pytest.mark.parametrize("n_rows", [1, 7, 2**18], ids=["one row", "long rows", "empty rows"])
def test_rows_start_where_a_search_finds_them_whether_given_sorted_or_not(count, n_rows):
    rows, columns = (RNG.integers(n, size=count, dtype=np.int32) for n in (n_rows, 9))
    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[order], np.arange(n_rows + 1))
    for given in (slice(None), order):
        offsets, ordered, _ = sort_by_row(rows[given].__getitem__, n_rows, columns[given])
        assert np.array_equal(offsets, starts)
        assert np.array_equal(ordered, columns[order])


def test_keys_that_fall_only_between_two_blocks_are_sorted():
    keys = np.tile(np.arange(2**16, dtype=np.int32), 2)
    assert np.array_equal(stable_order(keys), np.argsort(keys, kind="stable"))
    assert stable_order(np.sort(keys)) is None


def test_amounts_that_are_summed_on_several_threads_exceed_32_bits():
    keys, amounts = (RNG.integers(n, size=2**20 + 3, dtype=np.int32) for n in (5, 2**30))
    assert count_each(keys, 6, amounts).tolist() == [amounts[keys == k].sum() for k in range(6)]
    assert np.array_equal(count_each(keys, 5), np.bincount(keys))
