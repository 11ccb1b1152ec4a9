import jax
import numpy as np

from vessel.exact.division import rounded_quotient


def test_an_estimate_up_to_16_units_off_is_corrected_to_the_nearest_float():
    random = np.random.default_rng(0)
    wide = random.choice([-1, 1], (2, 200_000)) * 2 ** random.uniform(-60, 60, (2, 200_000))
    # Quotients next to a power of two, whose estimates may have another exponent.
    near = 1 + random.integers(-20, 20, (2, 50_000)) * 2.0**-24
    x, y = np.hstack([wide, near, near * [[3], [1.5]]]).astype(np.float32)
    error = random.integers(-16, 17, len(x), np.int32)

    def estimate(a, b):
        return ((a / b).view(np.int32) + error).view(np.float32)

    assert np.array_equal(jax.jit(lambda x, y: rounded_quotient(x, y, estimate))(x, y), x / y)


def test_zeros_infinities_and_nan_pass_through():
    x = np.float32([0, -0.0, 1, -1, 0, np.inf, 1, np.nan, 3e38])
    y = np.float32([2, 2, 0, 0, 0, 2, np.inf, 1, 1e-9])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(jax.jit(rounded_quotient)(x, y), x / y)
