import numpy as np
import pytest

from vessel.arrays.blocks import extremes, over_blocks


@pytest.mark.parametrize("length", [0, 1, 48, 1000])
def test_the_results_of_the_blocks_come_in_order(length):
    assert over_blocks(lambda part: part.start, length, 3) == list(range(0, length, 3))


@pytest.mark.parametrize("length", [3, 2**21 + 1])
def test_the_extremes_include_the_last_value_and_any_nan(length):
    values = np.ones(length, np.float32)
    values[0], values[-1] = 5, -2
    assert extremes(values) == (-2, 5)
    values[-2] = np.nan
    assert np.isnan(extremes(values)).all()
