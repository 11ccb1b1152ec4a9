"""One small file of every stored format: how it is written, and what is read back from it.

A reader uses the file as a program would, and returns what it saw as JSON values. A release's own
answers are kept in its `contents.json`.
"""

import contextlib
import hashlib
import json
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple, get_type_hints

import jax.numpy as jnp
import numpy as np
import optax
import pyarrow.parquet
import reactivex
from release.commands import run_command

import vessel
from vessel import AllToAll, Indegree, Population, Synapses, Uniform, connectome, reactive, training

SPIKES = (["A", "B", "A", "B", "C", "D", "C", "A"], [1.0, 2.0, 12.0, 13.0, 22.0, 23.0, 35.0, 38.0])
PAIRING = {"a_plus": 0.1, "a_minus": 0.12, "w_max": 8.0}
TABLES = {
    "edges.csv": """pre,post,contacts,type,delay,plasticity,neuropil,r
        A,B,3,chemical,1.0,ltp,AL_L,0.5
        B,C,2,chemical,2.0,ltp,AL_L,0.25
        B,D,1,chemical,1.5,ltd,MB_CA_L,0.75
        C,D,4,chemical,1.0,ltd,MB_CA_L,1.5
        D,A,1,chemical,3.0,static,AL_L,2.0
        A,D,2,electrical,1.0,static,AL_L,1.0
    """,
    "neurons.csv": """id,class,transmitter,side,x,y,z,birth
        A,sensory,acetylcholine,left,0,0,0,1.5
        B,interneuron,GABA,right,30,0,0,2.5
        C,interneuron,glutamate,left,0,40,0,3.5
        D,motor,dopamine,right,0,0,50,4.5
    """,
}


@cache
def small_connectome():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, text in TABLES.items():
            Path(name).write_text("\n".join(text.split()))
        return vessel.read_connectome(*TABLES, signs={"glutamate": -1}, synapse_columns=["r"])


@cache
def every_part():
    """A network with every built-in model, input, rule and kind of synapse group."""
    graph, bias = small_connectome(), Uniform(25, 40)
    models = {
        "delta": vessel.LIF(kernel="delta", bias=bias),
        "alpha": vessel.LIF(kernel="alpha", bias=bias),
        "conductance": vessel.ConductanceLIF(bias=bias),
        "izhikevich": vessel.Izhikevich(bias=bias),
        "elif": vessel.ELIF(bias=3.0, window=20, band=(4, 9)),
        "shiu": vessel.Shiu2024(),
        "fixed": vessel.FixedPointIF(bias=0.125, leak=0.01),
        "readout": vessel.Readout(),
        "given": vessel.SpikeSource([0, 1, 1, 2], [0, 3, 20, 45]),
        "poisson": vessel.PoissonSource(200.0),
    }
    populations = {name: Population(model, 4) for name, model in models.items()}
    populations["lif"] = Population(vessel.LIF(bias=bias), ids=graph.ids)
    populations["shiu"] = Population(models["shiu"], ids=[1, 2, 2**63, 2**64 - 1])

    def learning(post, rule, weight=2.0):
        delay = Uniform(0.5, 4)
        return Synapses("poisson", post, Indegree(2), weight=weight, delay=delay, plasticity=rule)

    clustered = vessel.Dopamine(clusters=[0, 0, 1, 1], baseline=0.001, punishment_gain=0.5)
    inhibitory = vessel.STDP(a_plus=-0.1, a_minus=-0.1, w_min=-4.0, w_max=0.0, pairing="nearest")
    synapses = {
        "stdp": learning("lif", vessel.STDP(**PAIRING, update="weight_dependent")),
        "inhibitory": learning("conductance", inhibitory, weight=-0.05),
        "reward": learning("delta", vessel.RewardSTDP(**PAIRING, dopamine=clustered)),
        "depressing": learning("alpha", vessel.TsodyksMarkram(tau_facilitation=50.0)),
        "static": Synapses("lif", "readout", AllToAll(), weight=vessel.Normal(0, 2), delay=2.0),
        "jumps": Synapses("poisson", "shiu", vessel.OneToOne(), weight=5.0, port="v"),
        "hyperedges": vessel.Hyperedges("given", "elif", [[0, 1], [2]], [[0], [1, 3]], weight=4.0),
    }
    # B and C inhibit, so these rules act on the size of a negative weight.
    by_tag = {"ltp": vessel.STDP(**PAIRING), "ltd": vessel.RewardSTDP(**PAIRING)}
    with warnings.catch_warnings(action="ignore", category=vessel.VesselWarning):
        synapses |= vessel.connectome_synapses(graph, "lif", "lif", weight=1.0, plasticity=by_tag)
    inputs = {
        "background": vessel.PoissonInput("lif", 500.0, 1.0, neurons=["A", "C"]),
        "noise": vessel.NoiseInput("delta", 6.0, interval=1.5, start=2.0),
        "pulses": vessel.CurrentInput("alpha", 10.0, start=5, stop=10, period=15),
        "steps": vessel.CurrentInput("izhikevich", [1.0, -2.0, 3.0], [1.0, 25.0, 50.0]),
    }
    return vessel.Network(populations, synapses, inputs, dt=0.5, seed=7)


class Level(NamedTuple):
    v: float


class Counter(vessel.NeuronModel):
    """A user's model with a table."""

    steps: vessel.Table
    top: float = 3.0

    ports = ("v",)

    def coefficients(self, dt):
        return ()

    def init(self, c):
        return Level(0.0)

    def advance(self, c, state, drive):
        return Level(state.v + self.steps.at(state.v.astype(jnp.int32)))

    def margin(self, c, state):
        return state.v - self.top

    def reset(self, c, state):
        return Level(0.0)


def _arranged():
    """A small plastic network, with two recordings and every kind of intervention scheduled."""
    dopamine = vessel.Dopamine(clusters=[0, 0, 1, 1])
    rules = {
        "stdp": vessel.STDP(**PAIRING),
        "reward": vessel.RewardSTDP(**PAIRING, dopamine=dopamine),
    }
    network = vessel.Network(
        {"lif": Population(vessel.LIF(bias=Uniform(25, 40)), ids=["A", "B", "C", "D"])},
        {
            name: Synapses("lif", "lif", AllToAll(), weight=2.0, delay=3.0, plasticity=rule)
            for name, rule in rules.items()
        },
        dt=0.5,
        seed=3,
    )
    simulation = vessel.Simulation(network, engine="host")
    simulation.record("lif", interval=1.0)
    simulation.record("lif", "exc", neurons=["B"], interval=5.0)
    # The unfinished run stops at 40 ms, so its checkpoint holds the second round as pending.
    for start, one, other in ((10, "A", "B"), (50, "C", "D")):
        simulation.set_current("lif", [5.0, -5.0], [one, other], at=start)
        simulation.fire("lif", [one], at=start + 1)
        simulation.silence("lif", [one, other], at=start + 2)
        simulation.ablate("stdp", pre=[one, other], at=start + 3)
        simulation.set_learning(False, at=start + 4)
        simulation.reset(at=start + 5)
        simulation.unsilence("lif", [one], at=start + 6)
        simulation.restore("stdp", pre=[one], at=start + 7)
        simulation.set_learning(True, at=start + 8)
        simulation.reward([1.0, -1.0], at=start + 25)
        simulation.reward(0.5, at=start + 25)
    return simulation


def _untrained():
    populations = {
        "input": Population(vessel.SpikeSource(), 2),
        "out": Population(vessel.Readout(), 2),
    }
    group = Synapses("input", "out", AllToAll(), weight=[1.0, 2.0, 3.0, 4.0])
    return vessel.Network(populations, {"feed": group}, dt=1.0)


def _loss(network, example, seed):
    trial = training.unroll(network, 4, spikes={"input": example}, record="out")
    return training.squared_error(trial.voltages["out"][-1], jnp.ones(2))


def _train(directory, epochs):
    data, numbers = np.arange(16).reshape(2, 4, 2) % 3 == 0, []
    options = {"checkpoints": directory, "progress": lambda epoch: numbers.append(epoch.number)}
    # With momentum, a resumed step shows whether the optimizer's state came back.
    optimizer = optax.sgd(5.0, momentum=0.9)
    fit = training.fit(_untrained(), _loss, data, optimizer, epochs=epochs, **options)
    return fit, numbers


def write_log(path):
    with _arranged() as simulation:
        streams = vessel.Streams(simulation)
        kinds = (streams.firing, streams.spikes, streams.rewards, streams.connectome_events)
        periodic = (streams.windows(20), streams.rates(20), streams.weights(20))
        summaries = (reactive.metrics(streams, 20), reactive.alarms(streams, 20, high=1))
        reactive.log_json(reactivex.merge(*kinds, *periodic, *summaries), path)
        simulation.advance(40)


def _write_runs():
    simulation = _arranged()
    with vessel.Witness(simulation, "run", duration=100) as witness:
        simulation.advance(40)
        witness.checkpoint()
        # This is what a kill would leave.
        shutil.copytree("run", "unfinished_run")
        simulation.advance(60)
    vessel.branch("run", 45, silence={"lif": ["A"]}, out="branch")
    simulation = _arranged()
    with vessel.Witness(simulation, "tiered_run", tiered=True):
        simulation.advance(20)


def _write_share():
    # This is what `join_processes` returns in a lone process, without its server.
    share = get_type_hints(vessel.join_processes)["return"](0, 1, 1)
    loop = Synapses("n", "n", Indegree(2), weight=1.0)
    network = vessel.Network({"n": Population(vessel.LIF(), 3)}, {"loop": loop}, share=share)
    vessel.save_network(network, "share.npz")


def write_all(folder):
    folder.mkdir(parents=True)
    with contextlib.chdir(folder):
        _write_runs()
        write_log("log.jsonl")
        _write_share()
        simulation = vessel.Simulation(every_part(), engine="host")
        simulation.reward(1.0, at=22)
        simulation.advance(33)
        notes = {"trial": 3, "tags": ["a", ("b", 0.5)], "map": np.eye(2)}
        vessel.save_network(every_part(), "network.npz", state=simulation.state, notes=notes)
        own = Population(Counter(vessel.Table(np.float32([0.25, 0.5, 1.0])), top=[2.0, 3.0]), 2)
        vessel.save_network(vessel.Network({"own": own}), "own_model.npz")
        with tempfile.TemporaryDirectory() as out:
            run_command("creature", "forager", "--episodes", "1", "--shuffle-body", "--out", out)
            shutil.copy(Path(out, "brain.npz"), "brain.npz")
        _train("training", epochs=1)
        lesioned = small_connectome().ablate(pre="B", reason="lesion").restore("B", "C")
        vessel.save_connectome(lesioned, "connectome.vessel")
        embeddings = connectome.embed_activity(SPIKES, list("ABCD"), 0, 40, bin=10, dim=2)
        embeddings.save("embeddings.vessel")
        library = connectome.EpisodeLibrary(list("ABC"), dim=8, n_bins=2)
        library.add("early", SPIKES, 0, 20).add("late", SPIKES, 20, 40).save("episodes.vessel")


def _digest(*arrays):
    values = [np.asarray(each).tolist() for each in arrays]
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:16]


def _lists(owner, *names):
    return {name: np.asarray(getattr(owner, name)).tolist() for name in names}


def _run(path):
    run, verdict = vessel.open_run(path), vessel.replay(path)
    errors = run.voltage_errors("lif").values if run.recorded else []
    traces = {name: run.voltages("lif", variable=name) for _, name in run.recorded}
    tables = {
        file.name: pyarrow.parquet.read_table(file) for file in sorted(path.glob("*.parquet"))
    }
    columns = {"spikes.parquet": ("population", "neuron_id", "t_ms")}
    columns["weights.parquet"] = ("group", "pre", "post", "weight")
    keys = ("status", "seed", "n_spikes", "duration_ms", "connectome_sha256", "config_sha256")
    return {
        "manifest": {key: run.manifest[key] for key in keys},
        "output_sha256": run.output_sha256,
        "replay": [verdict.match, verdict.output_sha256],
        "spikes": _lists(run.spikes("lif"), "neuron_ids", "t_ms"),
        "samples": {n: _digest(t.t_ms, t.neuron_ids, t.values) for n, t in traces.items()},
        "voltage errors": _digest(errors),
        "weights": {name: _digest(run.weights(name)) for name in ("stdp", "reward")},
        "final v": run.state.neurons["lif"].v.tolist(),
        "interventions": [[i.step, i.kind, i.name, _digest(i.value)] for i in run.interventions()],
        "tables": {n: _digest(*(t[c].to_pylist() for c in columns[n])) for n, t in tables.items()},
    }


def _closed_run(path):
    found = _run(path)
    divergence = vessel.branch(path, 46, ablate={"reward": {"pre": ["A", "C"]}})
    found["branch"] = _lists(divergence, "step", "neuron_id", "distance")
    return found | {"extended": vessel.resume(path, duration=120, engine="host").output_sha256}


def _unfinished_run(path):
    with warnings.catch_warnings(action="ignore", category=vessel.VesselWarning):
        before = _run(path)
    vessel.resume(path, engine="host")
    return before | {f"resumed {key}": value for key, value in _run(path).items()}


def _network(path):
    network, state, notes = vessel.load_network(path)
    simulation = vessel.Simulation(network, state=state, engine="host")
    loaded = [simulation.t_ms, simulation.output_sha256]
    simulation.reward(-1.0, at=40)
    result = simulation.run(40)
    edges = {name: network.edges(name) for name in sorted(network.synapses) if name != "hyperedges"}
    columns = ("pre", "post", "weight", "delay")
    return {
        "notes": repr(notes | {"map": notes["map"].tolist()}),
        "ids": {name: each.ids.values.tolist() for name, each in network.populations.items()},
        "models": {name: type(each.model).__name__ for name, each in network.populations.items()},
        "edges": {name: _digest(*(each[c] for c in columns)) for name, each in edges.items()},
        "loaded": loaded,
        "spikes": {name: len(each.t_ms) for name, each in result.spikes.items()},
        "output_sha256": simulation.output_sha256,
    }


def _own_model(path):
    network = vessel.load_network(path, models=[Counter]).network
    simulation = vessel.Simulation(network, engine="host")
    return {"n_spikes": simulation.run(5).n_spikes, "output_sha256": simulation.output_sha256}


def _share(path):
    network = vessel.load_network(path).network
    return {"share": list(network.share), "pre": network.edges("loop")["pre"].tolist()}


def _brain(path):
    creature = vessel.load_scenario("forager", brain=path).creature
    simulation = vessel.Simulation(creature.brain, engine="host")
    simulation.set_current("sensory", 100.0)
    simulation.reward(1.0, at=100)
    simulation.advance(300)
    return {
        "body": creature.body.tolist(),
        "weights": creature.brain.synapses["choice"].weight.tolist(),
        "output_sha256": simulation.output_sha256,
    }


def _training(path):
    saved = training.load_checkpoint(path, _untrained()).synapses["feed"].weight.tolist()
    fit, numbers = _train(path, epochs=3)
    # The same bits are not promised for gradients, so a new result is rounded.
    return {
        "saved weights": saved,
        "saved loss": fit.losses[0],
        "epochs run": numbers,
        "resumed weights": [round(w, 3) for w in fit.model.synapses["feed"].weight.tolist()],
    }


def _connectome(path):
    graph = vessel.read_connectome(path, verify=True)
    attributes = ("cell_class", "transmitter", "side", "region", "position", "birth", "provenance")
    return _lists(graph, "pre", "post", "contacts", "sign", "delay", "plasticity", "sha256") | {
        "ids": graph.ids.values.tolist(),
        "attributes": {name: graph.attribute(name).tolist() for name in attributes},
        "r": graph.synapse_column("r").tolist(),
        "gap junctions": _lists(graph.gap_junctions, "pre", "post", "contacts"),
        "log": [[type(e).__name__, _lists(e, "pre_ids", "post_ids", "reason")] for e in graph.log],
        "intact sha256": graph.restore().sha256,
        "sources": [_lists(source, "name", "layout", "sha256") for source in graph.provenance],
        "reading notes": list(graph.reading_notes),
    }


def _embeddings(path):
    embeddings = connectome.Embeddings.load(path)
    found = _lists(embeddings, "vectors", "source", "version", "timestamp")
    return found | {
        "ids": embeddings.ids.values.tolist(),
        "like A": embeddings.similar("A")[0].tolist(),
    }


def _episodes(path):
    library = connectome.EpisodeLibrary.load(path)
    found = _lists(library, "labels", "signatures", "dim", "n_bins")
    retrieved = library.retrieve(SPIKES, 20, 40).label
    return found | {"neurons": library.neurons.values.tolist(), "retrieved": retrieved}


READERS = {
    "run": _closed_run,
    "unfinished_run": _unfinished_run,
    "branch": _run,
    "tiered_run": _run,
    "network.npz": _network,
    "own_model.npz": _own_model,
    "share.npz": _share,
    "brain.npz": _brain,
    "training": _training,
    "connectome.vessel": _connectome,
    "embeddings.vessel": _embeddings,
    "episodes.vessel": _episodes,
}


def read(folder, name, scratch):
    """What a stored file holds. It is read from a copy, since resuming writes."""
    copy = shutil.copytree if (folder / name).is_dir() else shutil.copy
    return READERS[name](Path(copy(folder / name, scratch / name)))
