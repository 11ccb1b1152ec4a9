import numpy as np
import pytest

import vessel
from vessel.exact.random import RandomStream
from vessel.synapses.rows import arrange


@pytest.mark.parametrize(
    ("count", "n_sources", "n_targets"),
    [(1000, 7, 5), (600_000, 300, 200), (70_000, 50_000, 2**30)],
    ids=["small", "sorted on two threads", "too wide for one word"],
)
def test_synapses_are_ordered_by_source_delay_target_and_position(count, n_sources, n_targets):
    rng = np.random.default_rng(0)
    source, target = (rng.integers(n, size=count, dtype=np.int32) for n in (n_sources, n_targets))
    delay = rng.integers(1, 4, count)
    rows, order = arrange(source, target, delay.astype(float), n_sources, 1.0)
    expected = np.lexsort((target, delay, source))
    assert np.array_equal(order, expected)
    assert np.array_equal(rows.target, target[expected])
    assert np.array_equal(rows.sources(), source[expected])
    assert np.array_equal(rows.delay_steps(), delay[expected])


def build(count, **values):
    cells = {"a": vessel.Population(vessel.LIF(), 50)}
    group = vessel.Synapses("a", "a", vessel.FixedTotal(count), **values)
    return vessel.Network(cells, {"g": group}, seed=4).edges("g")


class Ramp(vessel.Distribution):
    """Against the rule, its values depend on the order of the counters."""

    def draw(self, stream, counters):
        return np.arange(len(counters), dtype=np.float32)


@pytest.mark.parametrize(
    "weight",
    [
        vessel.Normal(0, 1, low=-1, redraw=True),
        -vessel.Gamma(0.5, 1),
        vessel.Uniform(0, 1),
        -Ramp(),
    ],
)
def test_each_synapse_gets_the_weight_that_is_drawn_at_its_position_in_the_rule(weight):
    positions = build(3000, weight=lambda pre, post: np.arange(len(pre)))["weight"].astype(int)
    drawn = weight.draw(RandomStream(4, "synapses.g.weight"), range(3000))
    assert np.array_equal(build(3000, weight=weight)["weight"], drawn[positions])


def test_a_distribution_that_gives_too_many_delays_is_refused():
    class Surplus(vessel.Distribution):
        def draw(self, stream, counters):
            return np.arange(1, len(counters) + 2, dtype=np.float32)

    with pytest.raises(vessel.InputError, match="delay needs one value or 10, but has 11"):
        build(10, weight=1, delay=Surplus())


@pytest.mark.parametrize(("last", "cause"), [(np.nan, "finite"), (0.4, "at position 199999")])
def test_a_bad_delay_is_found_in_any_block(last, cause):
    ends, delay = np.zeros(200_000, np.int32), np.append(np.full(199_999, 300.0), last)
    with pytest.raises(vessel.InputError, match=cause):
        arrange(ends, ends, delay, 1, 1.0)
