import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from vessel.errors import InputError
from vessel.exact.evaluate import exactly
from vessel.exact.random import Random, RandomStream, threefry

MANY = range(100_000)


def test_threefry_is_that_of_jax():
    words = np.random.default_rng(0).integers(0, 2**32, (3, 1000), np.uint32)
    key, counters = words[0, :2], words[1:]
    ours = threefry(key[:1], key[1:], *counters)
    assert np.array_equal(np.concatenate(ours), threefry_2x32(key, counters.ravel()))


def test_a_draw_depends_only_on_its_seed_name_and_counter():
    whole, part = RandomStream(5, "a").uniform(MANY), np.array([99_999, 3, 40_000])
    assert np.array_equal(RandomStream(5, "a").uniform(part), whole[part])
    beyond_32_bits = RandomStream(5, "a").uniform(np.array(MANY) + 2**32)
    others = [RandomStream(*key).uniform(MANY) for key in ((6, "a"), (5 + 2**32, "a"), (5, "b"))]
    assert abs(np.corrcoef([whole, beyond_32_bits, *others]) - np.eye(5)).max() < 0.015


@pytest.mark.parametrize(("kind", "law"), [("uniform", "uniform"), ("normal", "norm")])
def test_draws_follow_their_distribution(kind, law):
    assert stats.kstest(getattr(RandomStream(1, "a"), kind)(MANY), law).pvalue > 0.01


def test_whole_numbers_are_even_up_to_their_bound():
    counts = np.bincount(RandomStream(1, "a").below(7, MANY))
    assert len(counts) == 7
    assert stats.chisquare(counts).pvalue > 0.01
    assert stats.kstest(RandomStream(1, "a").below(2**28, MANY) / 2**28, "uniform").pvalue > 0.01


def test_a_neuron_has_fresh_numbers_for_each_call_step_and_word_of_the_clock():
    @exactly
    def two_draws(key, low, high, index):
        random = Random((key, key), (low, high), index)
        return random.normal(), random.normal()

    index = np.arange(len(MANY), dtype=np.uint32)
    clocks = np.uint32([[0, 0], [1, 0], [0, 1]])
    draws = np.concatenate([two_draws(np.uint32(9), *clock, index) for clock in clocks])
    assert abs(np.cov(draws) - np.eye(6)).max() < 0.015


@pytest.mark.parametrize("kind", ["uniform", "normal", "words"])
def test_a_long_draw_in_machine_code_has_the_bits_of_short_ones_in_numpy(kind, monkeypatch):
    monkeypatch.setattr("vessel.exact.random._LOADED", set())
    draw, counters = getattr(RandomStream(3, "a"), kind), range(2**32 - 2**17, 2**32 + 2**17 + 5)
    short = [draw(counters[start : start + 8000]) for start in range(0, len(counters), 8000)]
    assert draw(counters).tobytes() == np.concatenate(short).tobytes()
    assert draw(counters[:3]).tobytes() == short[0][:3].tobytes()


@pytest.mark.parametrize("count", [5000, 2**18], ids=["NumPy", "machine code"])
@pytest.mark.parametrize("bound", [1, 20683, 2**31 - 1, 2**31])
def test_a_whole_number_is_its_64_random_bits_scaled_to_the_bound(bound, count, monkeypatch):
    monkeypatch.setattr("vessel.exact.random._LOADED", set())
    stream = RandomStream(3, "a")
    expected = [word * bound >> 64 for word in stream.words(range(5000)).tolist()]
    assert stream.below(bound, range(count))[:5000].tolist() == expected


@pytest.mark.parametrize("bound", [-1, 2**31 + 1, 2**40])
def test_a_bound_whose_numbers_would_not_fit_32_bits_is_refused(bound):
    with pytest.raises(InputError, match="bound must be from 0 to 2"):
        RandomStream(3, "a").below(bound, range(3))


def test_a_range_with_a_step_draws_the_numbers_of_its_counters():
    stream = RandomStream(3, "a")
    assert np.array_equal(stream.uniform(range(1, 20, 3)), stream.uniform(range(20))[1::3])
