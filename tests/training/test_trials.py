import math

import equinox as eqx
import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import pytest

import vessel as v
from vessel import training


def raster_of(spikes, steps):
    raster = np.zeros((steps, len(spikes.population_ids)))
    raster[spikes.steps - 1, spikes.indices] = 1
    return raster


def test_the_forward_pass_of_a_gradient_has_the_bits_of_the_host_engine():
    network = v.Network(
        {
            "in": v.Population(v.SpikeSource(), ids=list("abcdefgh")),
            "net": v.Population(v.LIF(bias=v.Uniform(10, 20)), 40),
            "out": v.Population(v.Readout(), 2),
        },
        {
            "dense": v.Synapses("in", "net", v.AllToAll(), weight=v.Normal(1, 4)),
            "sparse": v.Synapses(
                "net", "net", v.Probability(0.2), weight=v.Normal(0, 6), delay=v.Uniform(1, 4)
            ),
            "read": v.Synapses("net", "out", v.AllToAll(), weight=v.Normal(0, 1)),
        },
        dt=1.0,
    )
    random = np.random.default_rng(0)
    given = {
        "spikes": {"in": random.random((144, 8)) < 0.1},
        "currents": {"net": random.normal(0, 9, (144, 40)), "out": 0.5},
    }

    def loss(parameters, frozen):
        trial = training.unroll(
            eqx.combine(parameters, frozen), 144, record=["net", "out"], **given
        )
        return trial.voltages["out"].sum(), trial

    parts = eqx.partition(network, training.select(network))
    gradient, trial = eqx.filter_jit(eqx.filter_grad(loss, has_aux=True))(*parts)
    simulation = v.Simulation(network, engine="host")
    simulation.record("net")
    simulation.record("out")
    result = training.play(simulation, 144, **given)
    assert len(result.spikes["net"]) > 50
    assert np.array_equal(trial.spikes["net"], raster_of(result.spikes["net"], 144))
    assert np.array_equal(trial.counts["net"], result.spikes["net"].counts())
    assert trial.rates["net"].mean() == pytest.approx(result.rates["net"])
    for name in ("net", "out"):
        assert np.array_equal(trial.voltages[name], result.voltages[name].values)
    assert all(np.isfinite(leaf).all() and leaf.any() for leaf in jax.tree.leaves(gradient))


def test_gradients_match_finite_differences_where_the_model_is_smooth():
    network = v.Network(
        {
            "in": v.Population(v.SpikeSource([0, 1, 2, 0], [1, 3, 4, 9]), 3),
            "net": v.Population(v.LIF(v_rest=0.0, v_threshold=50.0, tau_m=8.0, bias=1.0), 2),
        },
        {
            "dense": v.Synapses("in", "net", v.AllToAll(), weight=[3, -2, 1, 4, -1, 2], delay=2.0),
            "sparse": v.Synapses(
                "in", "net", v.Edges([0, 2], [1, 0]), weight=[2, -3], delay=[1, 5]
            ),
        },
        dt=1.0,
    )

    def chosen(n):
        model = n.populations["net"].model
        return [
            *(n.synapses[name].weight for name in ("dense", "sparse")),
            *(model.tau_m, model.tau_exc, model.tau_inh, model.bias),
        ]

    def with_values(values):
        return eqx.tree_at(chosen, network, [values[:6], values[6:8], *values[8:]])

    def loss(values):
        trial = training.unroll(with_values(values), 30, record="net", surrogate=None)
        return (trial.voltages["net"] ** 2).sum()

    def loss_on_host(values):
        simulation = v.Simulation(with_values(values), engine="host")
        simulation.record("net")
        return (simulation.run(30).voltages["net"].values.astype(np.float64) ** 2).sum()

    values = np.hstack(chosen(network))
    expected = [
        (loss_on_host(values + step) - loss_on_host(values - step)) / 2**-5
        for step in np.eye(len(values), dtype=np.float32) * 2**-6
    ]
    np.testing.assert_allclose(jax.jit(jax.grad(loss))(values), expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("through_reset", "connect", "steps"),
    [(True, v.Indegree(3), 131), (False, v.Indegree(30), 40)],
    ids=["sparse and rematerialised", "matrix and detached reset"],
)
def test_surrogate_gradients_match_a_dense_version(through_reset, connect, steps):
    size, silent = 10, 0
    bias = np.linspace(1.1, 2.0, size, dtype=np.float32)
    bias[silent] = -3
    model = v.LIF(
        kernel="delta", v_rest=0.0, v_reset=-0.2, v_threshold=1.0, refractory=0.0, bias=bias
    )
    group = v.Synapses("net", "net", connect, weight=v.Normal(0, 0.1), delay=v.Uniform(1, 3.4))
    network = v.Network({"net": v.Population(model, size)}, {"g": group}, dt=1.0)
    built, surrogate = network.synapses["g"], training.Sigmoid(0.5, through_reset=through_reset)
    (pre, post), delay = built.pairs(), built.rows.delay_steps()
    worth = np.random.default_rng(1).random((steps, size), np.float32)

    def ours(weight, tau_m):
        changed = eqx.tree_at(
            lambda n: (n.synapses["g"].weight, n.populations["net"].model.tau_m),
            network,
            (weight, tau_m),
        )
        spikes = training.unroll(changed, steps, record="net", surrogate=surrogate).spikes["net"]
        return (spikes * worth).sum(), spikes

    def dense(weight, tau_m):
        matrices = jnp.zeros((3, size, size)).at[delay - 1, pre, post].add(weight)

        def step(carry, _):
            voltage, recent = carry
            voltage = bias + (voltage - bias) * jnp.exp(-1 / tau_m)
            voltage += jnp.einsum("di,dij->j", recent, matrices)
            soft = jax.nn.sigmoid((voltage - 1) / 0.5)
            spike = (voltage >= 1).astype(jnp.float32) + (soft - jax.lax.stop_gradient(soft))
            reset = spike if through_reset else jax.lax.stop_gradient(spike)
            voltage = voltage * (1 - reset) - 0.2 * reset
            return (voltage, jnp.concatenate([spike[None], recent[:-1]])), spike

        _, spikes = jax.lax.scan(step, (jnp.zeros(size), jnp.zeros((3, size))), length=steps)
        return (spikes * worth).sum(), spikes

    (got, spikes), (expected, expected_spikes) = (
        jax.jit(jax.grad(loss, (0, 1), has_aux=True))(built.weight, np.float32(8))
        for loss in (ours, dense)
    )
    assert np.array_equal(spikes, expected_spikes)
    assert spikes.sum() > 20
    for ours_part, dense_part in zip(got, expected, strict=True):
        np.testing.assert_allclose(ours_part, dense_part, rtol=1e-3, atol=1e-5)
    assert not spikes[:, silent].any()
    assert got[0][(post == silent) & (pre != silent)].all()


@pytest.mark.parametrize("is_recurrent", [False, True])
def test_dense_groups_need_no_scatter_in_a_step_and_no_product_unless_recurrent(is_recurrent):
    pre = "out" if is_recurrent else "in"
    network = v.Network(
        {"in": v.Population(v.SpikeSource(), 50), "out": v.Population(v.Readout(), 40)},
        {"g": v.Synapses(pre, "out", v.AllToAll(), weight=v.Normal(0, 1))},
    )

    def loss(network, spikes):
        return (
            training.unroll(network, 1, spikes={"in": spikes}, record="out").voltages["out"].sum()
        )

    def inside_loops(jaxpr, inside=False):
        for equation in jaxpr.eqns:
            yield from [equation.primitive.name] * inside
            for inner in jax.extend.core.jaxprs_in_params(equation.params):
                yield from inside_loops(inner, inside or equation.primitive.name == "scan")

    traced = jax.make_jaxpr(eqx.filter_grad(loss))(network, np.ones((10, 50), np.float32))
    names = list(inside_loops(traced.jaxpr))
    assert (names.count("vessel_row_sums") >= 2) == is_recurrent
    assert "scatter-add" not in names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 0.01}, "at least one step"),
        ({"record": "nett"}, "record: unknown population 'nett'; did you mean 'net'"),
        ({"spikes": {"net": np.zeros((2, 10))}}, r"spikes.net: .* 10 by 2, .* shape \(2, 10\)"),
        ({"spikes": {"net": np.full((10, 2), 2)}}, "a spike must be 0 or 1"),
        ({"spikes": np.zeros((10, 2))}, "must be a dictionary"),
        ({"currents": {"net": [0, math.nan]}}, "a current must be finite"),
        ({"surrogate": "arctan"}, "surrogate must be"),
    ],
)
def test_input_that_does_not_fit_is_refused(options, message):
    network = v.Network({"net": v.Population(v.LIF(), 2)})
    with pytest.raises(v.InputError, match=message):
        training.unroll(network, **({"duration": 1.0} | options))


def test_a_trial_that_recorded_nothing_says_how_to_record_also_after_a_transformation():
    network = v.Network({"net": v.Population(v.LIF(), 2)}, dt=1.0)
    trial = jax.eval_shape(lambda: training.unroll(network, 1))
    for recorded in (trial.spikes, trial.voltages):
        assert recorded == {}
        with pytest.raises(KeyError, match="give unroll record='net'"):
            recorded["net"]


def test_input_with_a_mask_or_with_labels_in_another_order_is_refused():
    pd = pytest.importorskip("pandas")
    network = v.Network({"c": v.Population(v.LIF(), ids=[10, 20, 30])}, dt=1.0)
    given = {
        "another order": pd.DataFrame([[9.0, 0, 0]], columns=[30, 20, 10]),
        "masked": np.ma.masked_equal([9.0, 0, 0], 0),
    }
    for cause, current in given.items():
        for run, owner in ((training.unroll, network), (training.play, v.Simulation(network))):
            with pytest.raises(v.InputError, match=f"currents.c: .*{cause}"):
                run(owner, 1, currents={"c": current})
