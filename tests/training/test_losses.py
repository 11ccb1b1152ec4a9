import math

import jax
import numpy as np
import pytest

import vessel as v
from vessel import training
from vessel.training.loss_statistics import collected_statistics


def test_cross_entropy_is_minus_the_log_of_the_labels_share_and_nan_for_no_class():
    scores = np.log(np.float32([1, 2, 5])) + 90
    losses = jax.jit(jax.vmap(training.cross_entropy, (None, 0)))(scores, np.int32([1, 3, -1]))
    np.testing.assert_allclose(losses, [math.log(4), math.nan, math.nan], rtol=1e-5)
    with pytest.raises(v.InputError, match="mean over time"):
        training.cross_entropy(np.zeros((9, 3)), 0)


def test_squared_error_refuses_to_broadcast():
    assert training.squared_error(np.float32([1, 5]), np.int32([2, 2])) == 5
    with pytest.raises(v.InputError, match=r"shape \(2, 1\)"):
        training.squared_error(np.zeros(2), np.zeros((2, 1)))


def test_the_van_rossum_distance_of_a_moved_and_of_a_missing_spike():
    spikes, target = np.zeros((2, 30, 2), np.float32)
    spikes[4, 0] = target[20, 0] = target[29, 1] = 1
    moved, missing = 1 - math.exp(-8 / 10), 1 / 2
    distance = training.van_rossum(spikes, target, tau=10, dt=0.5)
    assert distance == pytest.approx((moved + missing) / 2, rel=1e-5)


def test_only_rates_outside_the_band_are_penalised():
    rates = np.float32([0, 5, 12, 23])
    assert training.rate_penalty(rates, low=2, high=20) == (4 + 9) / 4
    assert training.rate_penalty(rates, low=2) == 1


@pytest.mark.parametrize(
    ("scores", "expected"), [([0, 2, 1], 1), ([3, 2, 1], 0), ([2, 2, 1], 1 / 2), ([0, 0, 0], 1 / 3)]
)
def test_accuracy_shares_a_tie_among_the_best_classes(scores, expected):
    assert training.accuracy(np.float32(scores), 1) == pytest.approx(expected)


def test_a_one_hot_label_is_refused_with_its_remedy():
    with pytest.raises(ValueError, match=r"label\.argmax\(\)"):
        training.cross_entropy(np.zeros(3), np.eye(3)[1])


def test_scores_that_are_a_mean_over_the_neurons_and_not_over_time_draw_a_warning():
    network = training.sequential(2, [training.Dense(3)])

    def loss(axis):
        with collected_statistics():
            trial = training.unroll(network, 5, currents={"input": np.ones(2)}, record="output")
            return training.cross_entropy(trial.voltages["output"].mean(axis), 0)

    with pytest.warns(v.VesselWarning, match="5 scores, which is the number of steps") as given:
        jax.eval_shape(lambda: (loss(0), loss(1)))
    assert len(given) == 1
