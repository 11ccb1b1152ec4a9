import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driving import Meter, start

import vessel
from vessel import Coupling, GapJunctions, InputError, Network, Population, Simulation, Uniform


class Rate(vessel.ODENeuron):
    start: float
    bias: float = 0.0

    ports = ("gain",)

    def initial(self):
        return {"v": self.start}

    def derivatives(self, s, inputs):
        return {"v": (self.bias + inputs.current - s.v * (1 + inputs["gain"])) / 10}


def squashed(pre):
    return jnp.tanh(pre.v)


def product(pre, post):
    return pre.v * (1 - post.v)


def rates():
    sizes = {"a": 70, "b": 37}
    return Network(
        {name: Population(Rate(Uniform(-1, 1), Uniform(0, 1)), n) for name, n in sizes.items()},
        {
            "within": GapJunctions("a", "a", vessel.Indegree(3), weight=Uniform(0, 0.2)),
            "between": GapJunctions("a", "b", vessel.Probability(0.1), weight=0.1),
            "squashed": Coupling(
                "b", "a", vessel.Outdegree(9), weight=Uniform(-1, 1), value=squashed
            ),
            "product": Coupling("a", "b", vessel.Indegree(4), weight=0.2, value=product),
            "mean": Coupling("a", "b", vessel.AllToAll(), weight=0.01, value="v", port="gain"),
            "none": Coupling("b", "b", vessel.Probability(0), weight=1.0, value="v"),
        },
        dt=1.0,
    )


def matrix(network, name, kept=True):
    group = network.synapses[name]
    dense = np.zeros([network.populations[end].size for end in (group.pre, group.post)])
    np.add.at(dense, group.pairs(), group.weights() * kept)
    return dense


def stepped(network, w, a, b, steps):
    """Euler's method in float64, with matrices from source to target."""
    bias_a, bias_b = (network.populations[name].model.bias for name in "ab")
    both = w["within"] + w["within"].T
    for _ in range(steps):
        into_a = a @ both - a * both.sum(0) + w["between"] @ b - a * w["between"].sum(1)
        into_a += np.tanh(b) @ w["squashed"]
        into_b = a @ w["between"] - b * w["between"].sum(0) + a @ w["product"] * (1 - b)
        a, b = a + (bias_a + into_a - a) / 10, b + (bias_b + into_b - b * (1 + a @ w["mean"])) / 10
    return a, b, into_b


@pytest.mark.parametrize(
    "options", [{"threads": 1}, {"threads": 3}, {"engine": "device"}, {"devices": 2}], ids=str
)
def test_coupling_follows_its_matrices_through_edits_with_the_hosts_bits(options):
    network, runs = rates(), []
    for simulation in (Simulation(network, engine="host"), Simulation(network, **options)):
        simulation.record("b", "input_current", interval=10)
        simulation.ablate("between", pre=range(30))
        simulation.ablate("mean", pre=range(20))
        simulation.restore("between", at=10)
        simulation.set_weights("product", 0.1, at=10)
        runs.append(
            (simulation.run(20).traces["b", "input_current"].values, simulation.output_sha256)
        )
    assert runs[0][0].tolist() == runs[1][0].tolist() and runs[0][1] == runs[1][1]
    w = {name: matrix(network, name) for name in network.synapses}
    w["mean"][:20] = 0
    cut = w | {"between": w["between"] * (np.arange(70) >= 30)[:, None]}
    a, b, _ = stepped(network, cut, *(network.populations[n].model.start for n in "ab"), 10)
    a, b, current = stepped(network, w | {"product": w["product"] / 2}, a, b, 10)
    for got, expected in (
        (simulation.read("a"), a),
        (simulation.read("b"), b),
        (runs[1][0][1], current),
    ):
        assert got == pytest.approx(expected, abs=2e-6)


def test_a_batch_of_traced_networks_has_the_hosts_bits_and_true_gradients():
    network = rates()

    def final(network, scale):
        weight = network.synapses["within"].weight * scale
        edited = eqx.tree_at(lambda n: n.synapses["within"].weight, network, weight)
        return vessel.device.run(edited, vessel.initial_state(edited), 10)[0].neurons["b"].v

    values, slopes = jax.jit(
        lambda n, scales: jax.vmap(
            lambda x: (final(n, x), jax.grad(lambda y: final(n, y).sum())(x))
        )(scales)
    )(network, jnp.array([1.0, 2.0]))
    simulation = start(network, "host")
    simulation.run(10)
    assert values[0].tolist() == simulation.read("b").tolist()
    w = {name: matrix(network, name) for name in network.synapses}
    begin = [network.populations[name].model.start.astype(float) for name in "ab"]
    low, high = (
        stepped(network, w | {"within": w["within"] * x}, *begin, 10)[1].sum()
        for x in (1.999, 2.001)
    )
    assert slopes[1] == pytest.approx((high - low) / 0.002, rel=1e-3)


def test_a_coupled_network_is_saved_and_its_run_replays(tmp_path):
    models = [Rate, squashed, product]
    vessel.save_network(rates(), tmp_path / "rates.npz")
    simulation = start(vessel.load_network(tmp_path / "rates.npz", models=models).network, "host")
    with vessel.Witness(simulation, tmp_path / "run", raster=False):
        simulation.ablate("within", at=5)
        simulation.run(10)
    assert vessel.replay(tmp_path / "run", models=models).match


def test_a_neuron_at_rest_stays_awake_for_its_junctions():
    cells = Population(vessel.LIF(), 300)
    junction = GapJunctions("cells", "cells", vessel.Edges([0], [299]), weight=1.0)
    simulation = start(Network({"cells": cells}, {"junction": junction}), "host")
    simulation.set_current("cells", 9.0, [0], at=100)
    simulation.run(400)
    assert simulation.read("cells")[[0, 1, 299]] == pytest.approx([-59, -65, -62], abs=1e-3)


def test_a_sum_over_more_sources_than_16_bits_can_number():
    parts = {"many": Population(Rate(np.arange(70_000.0)), 70_000), "meter": Population(Meter(), 1)}
    link = Coupling("many", "meter", vessel.Edges([3, 69_999], [0, 0]), weight=[1, 2], value="v")
    simulation = start(Network(parts, {"link": link}), "host")
    simulation.step()
    assert simulation.read("meter", "current").tolist() == [3 + 2 * 69_999]


def test_a_changed_function_takes_effect_in_a_new_simulation():
    parts, gain = {"rate": Population(Rate(1.0), 1), "meter": Population(Meter(), 1)}, [1.0]
    link = Coupling("rate", "meter", vessel.OneToOne(), weight=1, value=lambda pre: gain[0] * pre.v)
    network = Network(parts, {"link": link})
    for gain[0] in (2.0, 3.0):
        simulation = start(network, "host")
        simulation.step()
        assert simulation.read("meter", "current").tolist() == gain


def test_a_connectomes_junctions_and_graded_synapses_in_a_file(tmp_path):
    (tmp_path / "edges.csv").write_text(
        "pre,post,type,contacts\nA,B,chemical,2\nB,C,chemical,3\nA,C,electrical,4\nC,A,electrical,4\n"
    )
    (tmp_path / "cells.csv").write_text("id,transmitter\nA,acetylcholine\nB,GABA\nC,GABA\n")
    ends = 'pre = "cells"\npost = "cells"\nconnectome = "worm"\nweight = 0.5\n'
    (tmp_path / "experiment.toml").write_text(
        '[connectomes.worm]\nedges = "edges.csv"\nneurons = "cells.csv"\n'
        '[populations.cells]\nmodel = "graded"\nconnectome = "worm"\n'
        f'[gap_junctions.gap]\n{ends}[couplings.all]\n{ends}value = "s"\n'
        f'[couplings.gaba]\n{ends}value = "s"\nonly = "inhibitory"\n'
    )
    network = vessel.load_experiment(tmp_path).network
    listed = {
        name: list(
            zip(*(network.edges(name)[key] for key in ("pre", "post", "weight")), strict=True)
        )
        for name in network.synapses
    }
    assert listed == {
        "gap": [("A", "C", 2)],
        "all": [("A", "B", 1), ("B", "C", -1.5)],
        "gaba": [("B", "C", 1.5)],
    }


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (lambda: GapJunctions("lif", "lif", vessel.AllToAll(), weight=-1), "zero or more"),
        (lambda: GapJunctions("cue", "lif", vessel.AllToAll(), weight=1), "takes no current"),
        (lambda: GapJunctions("lif", "fixed", vessel.AllToAll(), weight=1), "fixed-point"),
        (
            lambda: Coupling("lif", "lif", vessel.AllToAll(), weight=1, value="w"),
            "presynaptic variable 'w'",
        ),
        (
            lambda: Coupling("lif", "lif", vessel.AllToAll(), weight=1, value=3),
            "name of a variable",
        ),
        (
            lambda: Coupling("lif", "lif", vessel.AllToAll(), weight=1, value="v", port="g"),
            "unknown port",
        ),
        (
            lambda: Coupling("lif", "cond", vessel.AllToAll(), weight=-1, value="v", port="exc"),
            "not be negative",
        ),
    ],
)
def test_a_coupling_that_makes_no_sense_is_refused(link, message):
    models = {
        "lif": vessel.LIF(),
        "cue": vessel.SpikeSource(),
        "fixed": vessel.FixedPointIF(),
        "cond": vessel.ConductanceLIF(),
    }
    with pytest.raises(InputError, match=message):
        start(Network({n: Population(m, 2) for n, m in models.items()}, {"link": link()}), "host")


def test_one_sum_for_all_targets_is_not_ablated_by_target():
    with pytest.raises(InputError, match="ablated only by source"):
        start(rates(), "host").ablate("mean", post=[0])


def chain(weight):
    cells = Population(vessel.LIF(bias=[9.0, 0.0, 6.0]), 3)
    gap = GapJunctions("cells", "cells", vessel.Edges([0, 1], [1, 2]), weight=weight)
    return Network({"cells": cells}, {"gap": gap})


@pytest.mark.parametrize("ends", [{"pre": [1]}, {"post": [1]}, {"pre": [1, 2], "post": [0, 1]}])
def test_a_junction_is_ablated_from_either_end(ends):
    simulation = start(chain(1.0), "host")
    simulation.ablate("gap", **ends)
    simulation.run(300)
    assert simulation.read("cells") == pytest.approx([-56, -65, -59], abs=0.01)


def test_junctions_that_would_overshoot_in_a_step_are_warned_of():
    """The middle neuron has two: 2 * 45 * (1 - exp(-dt / tau_m)) is 0.6."""
    simulation = start(chain(30.0), "host")
    with pytest.warns(vessel.VesselWarning, match="move v by 0.6 times .* under 0.084 ms"):
        chain(45.0)
    with pytest.warns(vessel.VesselWarning, match="may oscillate"):
        simulation.set_weights("gap", 45.0)


def test_silencing_a_coupled_population_says_what_it_leaves():
    with pytest.warns(vessel.VesselWarning, match="only its spikes.* 'gap'; use ablate"):
        start(chain(1.0), "host").silence("cells", [0])


def test_silencing_either_end_of_gap_junctions_says_what_it_leaves():
    cells = {name: Population(vessel.LIF(), 1) for name in "ab"}
    gap = GapJunctions("a", "b", vessel.OneToOne(), weight=0.1)
    with pytest.warns(vessel.VesselWarning, match="silencing 'b' stops only its spikes"):
        start(Network(cells, {"gap": gap}), "host").silence("b")
