import jax
import numpy as np
import pytest

import vessel as v
from vessel import training

SMOOTH_STEPS = {
    training.FastSigmoid: lambda x: x / (1 + abs(x)) / 2,
    training.Arctan: lambda x: np.arctan(x) / np.pi,
    training.Sigmoid: lambda x: np.tanh(x / 2) / 2,
    training.Triangle: lambda x: np.clip(x, -1, 1) * (1 - abs(np.clip(x, -1, 1)) / 2),
}


@pytest.mark.parametrize("kind", SMOOTH_STEPS)
def test_a_surrogate_is_a_step_with_the_slope_of_a_smooth_step_of_height_one(kind):
    margins, smooth = np.array([-400, -4, -1, -1e-9, 0, 2, 400]), SMOOTH_STEPS[kind]
    spikes, slopes = jax.jit(jax.vmap(jax.value_and_grad(kind(3.0))))(margins.astype(np.float32))
    assert spikes.tolist() == [0, 0, 0, 0, 1, 1, 1]
    expected = (smooth((margins + 1e-6) / 3) - smooth((margins - 1e-6) / 3)) / 2e-6
    np.testing.assert_allclose(slopes, expected, rtol=1e-4, atol=1e-9)


def test_a_width_of_zero_is_refused():
    with pytest.raises(v.InputError, match="width must be positive"):
        training.Arctan(0)
