import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import vessel
from vessel import LIF, InputError, Network, Normal, Population, Uniform


def built(size=3, seed=0, **parameters):
    network = Network({"cells": Population(LIF(**parameters), size)}, seed=seed)
    return network.populations["cells"].model


@pytest.mark.parametrize("kind", [list, tuple, np.array, np.float64, np.int32, jnp.array])
def test_whole_numbers_of_any_type_give_a_real_voltage(kind):
    network = Network({"cells": Population(LIF(v_init=kind([-60, -61, -62])), 3)})
    v = vessel.initial_state(network).neurons["cells"].v
    assert (v.dtype, v.tolist()) == (np.float32, [-60, -61, -62])


def test_distributions_have_their_shapes_and_bounds():
    model = built(20_000, bias=Uniform(2, 5), v_init=Normal(-60, 3), tau_m=Normal(10, 5, 8, 11))
    assert stats.kstest(model.bias, stats.uniform(2, 3).cdf).pvalue > 0.01
    assert stats.kstest(model.v_init, stats.norm(-60, 3).cdf).pvalue > 0.01
    assert (model.tau_m.min(), model.tau_m.max()) == (8, 11)


def test_a_neuron_keeps_its_draw_when_the_population_grows_or_other_parameters_change():
    bias = built(bias=Uniform(0, 1)).bias
    larger = built(50, bias=Uniform(0, 1), v_init=Uniform(0, 1))
    assert np.array_equal(larger.bias[:3], bias)
    assert not np.isin(larger.v_init, bias).any()
    assert not np.isin(built(seed=1, bias=Uniform(0, 1)).bias, bias).any()


@pytest.mark.parametrize(
    ("bias", "cause"),
    [
        (lambda: [1, 2], "bias needs one value or 3, but has 2"),
        (lambda: [[1, 2, 3]] * 3, r"bias needs one value or 3, but has shape \(3, 3\)"),
        (lambda: [1, [2], 3], "bias must be a number or a flat list"),
        (lambda: [1, None, 3], "bias must be a number"),
        (lambda: "3", "bias must be a number"),
        (lambda: True, "bias must be a number"),
        (lambda: 1e39, "bias must be finite"),
        (lambda: Uniform(-1e300, 1e300), "bias must be finite"),
        (lambda: Uniform(2, 1), "above high"),
        (lambda: Uniform(0, 10**400), "high must be a finite number"),
        (lambda: Normal(0, -1), "sd must not be negative"),
        (lambda: Normal(0, 1, np.nan), "low must be a finite number"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_is_not_a_parameter_is_refused(bias, cause):
    with pytest.raises(InputError, match=cause):
        built(bias=bias())
