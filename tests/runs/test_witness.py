import hashlib
import signal

import numpy as np
import pyarrow.parquet as pq
import pytest
from driving import events, start
from witness_rig import NAMES, arrange, busy_network, contents, unbroken, witnessed

import vessel
from vessel import InputError, Network, Population, Witness, open_run, replay
from vessel.runs import logs
from vessel.simulation.simulation import timeline_of


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return witnessed(tmp_path_factory.mktemp("a run é") / "run", checkpoint_every=40)


def test_a_witness_changes_nothing_and_keeps_everything(run):
    result, simulation = unbroken()
    assert result.n_spikes > 100
    assert run.output_sha256 == simulation.output_sha256
    assert np.array_equal(run.weights("loop"), simulation.weights("loop"))
    assert np.array_equal(run.weights("brake"), simulation.weights("brake"))
    chunks = list(run.chunks(traces=True))
    assert [chunk.stop_step for chunk in chunks] == [80, 160, 200]
    stored = vessel.Result.join(chunks)
    for name, spikes in result.spikes.items():
        assert events(run.spikes(name)) == events(stored.spikes[name]) == events(spikes)
    for key, trace in result.traces.items():
        assert np.array_equal(stored.traces[key].steps, trace.steps)
        assert stored.traces[key].values.tobytes() == trace.values.tobytes()


def test_the_manifest_has_the_hash_of_every_other_file(run):
    files, manifest = contents(run.directory), run.manifest
    assert not any(str(run.directory).encode() in content for content in files.values())
    del files["run_manifest.json"]
    assert {name: each["sha256"] for name, each in manifest["files"].items()} == {
        name: hashlib.sha256(content).hexdigest() for name, content in files.items()
    }
    facts = [manifest[key] for key in ("seed", "n_neurons", "n_synapses", "duration_ms", "status")]
    assert facts == [7, 39, 37 * 9 + 18, 100, "complete"]


@pytest.mark.parametrize("window", [(None, None), (0, 3), (20, 60.5), (40, 80), (80, 1e9), (9, 9)])
@pytest.mark.parametrize(
    ("name", "neurons"), [("cells", None), ("cells", NAMES[35:2:-3]), ("beat", 0)]
)
def test_a_query_gives_the_spikes_of_a_window_as_events_or_bits(run, window, name, neurons):
    every = unbroken()[0].spikes[name]
    ids = every.population_ids
    chosen = list(range(len(ids))) if neurons is None else sorted(ids.index(neurons))
    first, last = 2 * (window[0] or 0), min(2 * (window[1] or 100), 200)
    expected = [
        (step, index)
        for step, index in events(every)
        if (first < step or not first) and step <= last and index in chosen
    ]
    query = {"start": window[0], "stop": window[1], "neurons": neurons}
    assert events(run.spikes(name, **query)) == expected
    bits = np.unpackbits(run.packed_raster(name, **query).view(np.uint8), axis=1, bitorder="little")
    assert len(bits) == last - first + 1
    assert [(row + first, chosen[bit]) for row, bit in np.argwhere(bits)] == expected


def test_a_query_names_what_is_wrong_with_it(run):
    with pytest.raises(InputError, match="did you mean 'cells'"):
        run.spikes("cell")
    with pytest.raises(InputError, match="no neuron has the id 5"):
        run.spikes("beat", neurons=[5])
    with pytest.raises(InputError, match="is after stop"):
        run.spikes("beat", start=9, stop=3)


def test_the_tables_hold_every_spike_in_order_of_time_and_every_plastic_weight(run):
    result, simulation = unbroken()
    expected = [
        {"population": name, "neuron_id": str(neuron), "t_ms": t}
        for name, spikes in result.spikes.items()
        for neuron, t in zip(spikes.neuron_ids, spikes.t_ms, strict=True)
    ]
    rows = pq.read_table(run.directory / "spikes.parquet").to_pylist()
    assert [row["t_ms"] for row in rows] == sorted(row["t_ms"] for row in expected)
    assert sorted(map(str, rows)) == sorted(
        str(row | {"t_ms": float(row["t_ms"])}) for row in expected
    )
    pre, post = (np.array(NAMES)[end].tolist() for end in busy_network().synapses["loop"].pairs())
    assert pq.read_table(run.directory / "weights.parquet").to_pydict() == {
        "group": ["loop"] * len(pre),
        "pre": pre,
        "post": post,
        "weight": simulation.weights("loop").tolist(),
    }


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (720575940621039145, -1, [720575940621039145, -1]),
        (2**64 - 1, 7, [2**64 - 1, 7]),
        (2**64 - 1, -1, [str(2**64 - 1), "-1"]),
        ("AVAL", 720575940621039145, ["AVAL", "720575940621039145"]),
    ],
)
def test_ids_keep_every_digit_in_the_table(tmp_path, first, second, expected):
    sources = {
        name: Population(vessel.SpikeSource([each], [1.0]), ids=[each])
        for name, each in (("a", first), ("b", second))
    }
    simulation = start(Network(sources), "host")
    with Witness(simulation, tmp_path):
        simulation.advance(2)
    assert pq.read_table(tmp_path / "spikes.parquet")["neuron_id"].to_pylist() == expected
    assert open_run(tmp_path).spikes("a").neuron_ids.tolist() == [first]


def test_interventions_are_logged_with_their_steps(run):
    logged = list(run.interventions())
    assert [(each.step, each.kind) for each in logged] == [
        *[(20, "silenced"), (60, "ablated"), (80, "rewards"), (80, "rewards"), (80, "spikes")],
        *[(90, "currents"), (130, "silenced"), (140, "ablated"), (160, "reset"), (180, "learning")],
    ]
    assert logged[3].value.tolist() == [1.5, -0.5]
    assert logged[5].value.tolist() == [5, -5] + [2] * 35


def close_the_loop(simulation, steps):
    for _ in range(steps):
        simulation.set_current("cells", -0.1 * simulation.read("cells"))
        simulation.step()


def test_a_closed_loop_is_logged_in_bounded_pieces_and_replays(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "BYTES_PER_FILE", 100_000)
    monkeypatch.setattr(logs, "SPIKES_PER_FILE", 300)
    simulation = start(busy_network(), "host")
    with Witness(simulation, tmp_path):
        close_the_loop(simulation, 1500)
    manifest = open_run(tmp_path).manifest
    assert max(stretch["count"] for stretch in manifest["intervention_log"]) < 100_000 / (37 * 4)
    assert sum(stretch["count"] for stretch in manifest["intervention_log"]) == 1500
    assert (
        max(stretch["count"] for stretch in manifest["spike_log"]) < 300 + 39 < manifest["n_spikes"]
    )
    assert replay(tmp_path, threads=1).match


def test_a_witness_can_join_and_leave_a_simulation_that_goes_on(tmp_path):
    simulation = arrange(start(busy_network(), "host"))
    simulation.advance(40)
    with Witness(simulation, tmp_path):
        result = simulation.run(45)
    simulation.advance(15)
    assert simulation.output_sha256 == unbroken()[1].output_sha256
    run = open_run(tmp_path)
    assert (run.start_step, run.duration) == (80, 45)
    assert events(run.spikes("cells")) == events(result.spikes["cells"])
    assert replay(tmp_path, threads=1).match


def test_a_run_of_no_steps_is_a_run(tmp_path):
    with start(busy_network(), "host") as simulation:
        Witness(simulation, tmp_path, raster=True)
    assert pq.read_table(tmp_path / "spikes.parquet").num_rows == 0
    assert replay(tmp_path, threads=1).match


def test_a_run_is_replaced_only_on_request_and_other_files_never(tmp_path):
    witnessed(tmp_path, checkpoint_every=50)
    for name in ("notes.txt", "checkpoints/mine.txt"):
        (tmp_path / name).write_text("mine")
    before, simulation = contents(tmp_path), start(busy_network(), "host")
    with pytest.raises(InputError, match="already holds a run"):
        Witness(simulation, tmp_path)
    with pytest.raises(InputError, match="at least one step"):
        Witness(simulation, tmp_path, checkpoint_every=0.1, overwrite=True)
    assert contents(tmp_path) == before
    Witness(simulation, tmp_path, overwrite=True).close()
    others = contents(tmp_path).keys() - open_run(tmp_path).manifest["files"].keys()
    assert others == {"run_manifest.json", "notes.txt", "checkpoints/mine.txt"}


def test_a_table_of_somebody_else_is_not_replaced(tmp_path):
    (tmp_path / "spikes.parquet").write_text("mine")
    with pytest.raises(InputError, match=r"already holds a spikes\.parquet"):
        Witness(start(busy_network(), "host"), tmp_path)


def test_a_run_has_one_writer_at_a_time(tmp_path):
    with Witness(start(busy_network(), "host"), tmp_path):
        with pytest.raises(InputError, match="being written by another run"):
            vessel.resume(tmp_path)
        with pytest.raises(InputError, match="being written by another run"):
            Witness(start(busy_network(), "host"), tmp_path, overwrite=True)
    assert replay(tmp_path, threads=1).match


def interrupted(directory, monkeypatch, times):
    """A run that gets Ctrl-C inside its engine, in the chunk that starts at 45 ms."""
    simulation = arrange(start(busy_network(), "host"))
    engine = timeline_of(simulation).engine
    advance = engine.advance

    def disturbed(steps):
        taken = advance(steps)
        for _ in range(times * (simulation.t_ms == 45)):
            signal.raise_signal(signal.SIGINT)
        return taken

    monkeypatch.setattr(engine, "advance", disturbed)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), Witness(simulation, directory, duration=100):
        simulation.advance(100)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    return open_run(directory)


def test_ctrl_c_waits_for_the_end_of_the_chunk_and_saves_the_run(tmp_path, monkeypatch):
    run = interrupted(tmp_path, monkeypatch, times=1)
    assert 45 < run.duration <= 65 and run.manifest["status"] == "unfinished"
    assert vessel.resume(tmp_path, threads=1).output_sha256 == unbroken()[1].output_sha256


def test_a_second_ctrl_c_stops_at_once_and_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    with pytest.warns(vessel.VesselWarning, match="only up to its last checkpoint"):
        assert interrupted(tmp_path, monkeypatch, times=2).duration == 0
    assert vessel.resume(tmp_path, threads=1).output_sha256 == unbroken()[1].output_sha256


def test_an_error_in_a_listener_loses_neither_its_chunk_nor_what_was_due(tmp_path):
    class Failing:
        most_steps = on_intervention = staticmethod(lambda _: None)

        def on_chunk(self, chunk):
            assert chunk.stop_step != 60, "a bug"

    simulation = arrange(start(busy_network(), "host"))
    timeline_of(simulation).listeners.append(Failing())
    with pytest.raises(AssertionError, match="a bug"), Witness(simulation, tmp_path, duration=100):
        simulation.advance(100)
    assert open_run(tmp_path).duration == 30
    assert vessel.resume(tmp_path, threads=1).output_sha256 == unbroken()[1].output_sha256
    assert replay(tmp_path, threads=1).match
