from decimal import Decimal

import numpy as np
import pytest

from vessel import InputError, count_steps
from vessel.exact.clock import from_words, tick, to_ms, to_steps, to_words
from vessel.exact.evaluate import exactly

STEPS = ["0.1", "0.3", "0.025", "0.01", "0.7", "1"]


@pytest.mark.parametrize("dt", STEPS)
@pytest.mark.parametrize(("part", "more"), [("0", 0), ("0.49", 0), ("0.5", 1), ("0.6", 1)])
def test_a_time_goes_to_the_nearest_step_and_a_half_goes_up(dt, part, more):
    whole = np.arange(2000)
    times = np.array([float((int(n) + Decimal(part)) * Decimal(dt)) for n in whole])
    assert np.array_equal(to_steps(times, float(dt)), whole + more)
    inside_a_model = exactly(count_steps)(times.astype(np.float32), np.float32(dt))
    assert np.array_equal(inside_a_model, whole + more)


@pytest.mark.parametrize("dt", STEPS)
def test_a_step_reads_as_the_decimal_that_one_would_write(dt):
    steps = [*range(100), *range(36_000_000, 36_000_100), *range(2**32, 2**32 + 100)]
    assert to_ms(steps, float(dt)).tolist() == [float(n * Decimal(dt)) for n in steps]
    assert to_steps(to_ms(steps, float(dt)), float(dt)).tolist() == steps


@pytest.mark.parametrize("time", [-0.1, np.nan, np.inf, 1e300, 10**400, "soon", None])
def test_what_is_not_a_time_is_refused_by_name(time):
    with pytest.raises(InputError, match="start must be"):
        to_steps(time, 0.1, "start")


@pytest.mark.parametrize("step", [0, 2**31 - 1, 2**32 - 1, 2**61 + 2**32 - 1])
def test_the_clock_carries_into_its_high_word(step):
    assert from_words(tick(to_words(step))) == step + 1
