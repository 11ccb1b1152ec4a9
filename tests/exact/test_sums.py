import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vessel.exact.sums import scale_for, word_bits, words_needed


def scale_of(weights):
    worst, bits = np.float32(abs(weights).sum(dtype=np.float64)), word_bits(len(weights))
    return scale_for(np, worst, words_needed(worst, float(abs(weights).min()), bits), bits)


@given(
    seed=st.integers(0, 99),
    count=st.sampled_from([1, 2, 1023, 20_000]),
    least=st.integers(-9, 2),
    signs=st.sampled_from([[1], [-1], [1, -1]]),
)
def test_no_word_overflows_and_each_weight_keeps_16_bits(seed, count, least, signs):
    random = np.random.default_rng(seed)
    weights = (random.choice(signs, count) * 10 ** random.uniform(least, 2, count)).astype("f4")
    scale = scale_of(weights)
    digits = np.array(scale.digits(weights, np), np.int64)
    assert abs(digits).sum(axis=1).max() < 2**31
    values = float(scale.quantum) * 2.0 ** (-scale.word_bits * np.arange(scale.words))
    assert (abs(values @ digits - weights) <= 2.0**-16 * abs(weights)).all()
    total = scale.total(tuple(digits.sum(axis=1).astype(np.int32)))
    assert abs(total - (values @ digits).sum()) <= 2.0**-22 * abs(weights).sum()


def test_weights_of_one_size_need_one_word_and_a_wide_range_needs_more():
    assert scale_of(np.full(1000, 0.1, np.float32)).words == 1
    assert scale_of(np.float32([100, 1e-6])).words == 2
