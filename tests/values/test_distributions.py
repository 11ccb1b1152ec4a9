import numpy as np
import pytest
from scipy import stats

from vessel import LIF, Distribution, Gamma, InputError, LogNormal, Network, Normal, Population
from vessel.exact.random import RandomStream


def truncated(mean, sd, low=-np.inf, high=np.inf):
    peer = stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
    return Normal(mean, sd, low, high, redraw=True), peer


CASES = [
    (LogNormal(-0.7, 0.9), stats.lognorm(0.9, scale=np.exp(-0.7))),
    *((Gamma(shape, 2.5), stats.gamma(shape, scale=2.5)) for shape in (0.2, 1, 3.5, 1e6)),
    truncated(1.5, 0.75, low=0.1),
    truncated(-4, 2, high=0),
    truncated(0, 1, -0.5, 1.5),
    truncated(0, 1, 0.6, 2.5),
    truncated(0, 1, low=8),
    truncated(3, 2, -9.1, -9),
    (np.float64(3) * Gamma(2, 1), stats.gamma(2, scale=3)),
]


@pytest.mark.parametrize(("distribution", "peer"), CASES)
def test_values_follow_their_distribution_and_depend_on_their_counter_alone(distribution, peer):
    stream = RandomStream(1, "values")
    values = distribution.draw(stream, range(30_000))
    assert values.dtype == np.float32
    assert stats.kstest(values, peer.cdf).pvalue > 0.01 / len(CASES)
    some = np.array([29_999, 5, 1234])
    assert (distribution.draw(stream, some) == values[some]).all()


def biases(distribution):
    return Network({"a": Population(LIF(bias=distribution), 1000)}).populations["a"].model.bias


def test_a_negated_distribution_gives_the_negated_values():
    assert (biases(-LogNormal(0, 1)) == -biases(LogNormal(0, 1))).all()


def test_a_users_distribution_is_drawn_for_each_neuron():
    class TwoValues(Distribution):
        def draw(self, stream, counters):
            return np.where(stream.uniform(counters) < 0.1, 2.0, 0.5)

    values, seen = np.unique(biases(TwoValues()), return_counts=True)
    assert values.tolist() == [0.5, 2]
    assert stats.binomtest(seen[1], 1000, 0.1).pvalue > 0.01


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: LogNormal(0, -1), "sigma must not be negative"),
        (lambda: LogNormal(200, 1), "bias must be finite"),
        (lambda: Gamma(0, 1), "shape must be positive"),
        (lambda: Gamma(1, -1), "scale must be positive"),
        (lambda: Normal(0, 0, low=1, redraw=True), "no value is ever drawn"),
        (lambda: Normal(0, 1, 1, 1, redraw=True), "no value is ever drawn"),
        (lambda: Gamma(1, 1) * [1, 2], "factor must be a finite number"),
    ],
)
def test_an_impossible_distribution_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        biases(make())
