import json
import shutil
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from driving import start
from witness_rig import NAMES, contents, forge, rewrite, unbroken, witnessed

import vessel
from vessel import InputError, Network, Population, Witness, open_run, replay
from vessel.runs.logs import SpikeBuffer, write_spikes
from vessel.runs.manifest import read_manifest
from vessel.runs.voltages import write_segment
from vessel.values.spikes import Spikes

STORED = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.fixture
def run(tmp_path):
    return witnessed(tmp_path / "run")


def test_a_run_replays_on_the_other_engine_after_it_is_moved(tmp_path, engine):
    witnessed(tmp_path / "here", engine, checkpoint_every=40)
    moved = (tmp_path / "here").rename(tmp_path / "over there")
    before, other = contents(moved), {"host": "device", "device": "host"}[engine]
    verdict = replay(moved, engine=other)
    assert (verdict.match, verdict.engine) == (True, other)
    assert verdict.output_sha256 == unbroken()[1].output_sha256
    assert contents(moved) == before


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_run_of_an_earlier_release_opens_replays_and_goes_on(stored, tmp_path):
    """These runs are never made again: a new format version adds one."""
    run, table = open_run(stored), pq.read_table(stored / "spikes.parquet")
    assert sum(len(run.spikes(name)) for name in run.ids) == table.num_rows > 0
    assert np.isfinite(run.voltages("cells").values).all()
    verdict = replay(stored, threads=1)
    assert verdict.match, verdict.message
    longer = vessel.resume(shutil.copytree(stored, tmp_path / "run"), threads=1)
    assert longer.duration > run.duration
    assert replay(longer.directory, threads=1).match


def without_spike(run, at):
    spikes = next(run.chunks()).spikes
    cells, buffer = spikes["cells"], SpikeBuffer(spikes)
    fewer = Spikes(
        cells.population_ids, cells.dt, np.delete(cells.steps, at), np.delete(cells.indices, at)
    )
    buffer.add(spikes | {"cells": fewer})
    (stretch,) = read_manifest(run.directory).spike_log
    write_spikes(buffer, run.directory / stretch.path)
    stretch.count -= 1
    forge(run.directory, spike_log=[stretch], n_spikes=stretch.count)
    return cells.steps[at], cells.neuron_ids[at]


@pytest.mark.parametrize("at", [0, 50, -1])
def test_a_spike_missing_from_a_forged_log_is_named_by_step_and_neuron(run, at):
    step, neuron = without_spike(run, at)
    verdict = replay(run.directory, threads=1)
    assert not verdict
    assert (verdict.step, verdict.population, verdict.neuron_id) == (step, "cells", neuron)
    assert f"step {step} " in verdict.message and neuron in verdict.message


def test_a_difference_under_another_arithmetic_is_not_called_damage(run):
    without_spike(run, 3)
    forge(run.directory, arithmetic_version=0)
    assert "intact, but it was run with version 0" in replay(run.directory, threads=1).message


def test_a_forged_voltage_is_named_by_step_and_neuron(run):
    values, name = (
        run.voltages("cells").values,
        run.manifest["recordings"][0]["segments"][0]["path"],
    )
    values[30, 5] = np.nextafter(values[30, 5], np.float32(0))
    write_segment(values, run.directory / name)
    forge(run.directory)
    verdict = replay(run.directory, threads=1)
    assert (verdict.match, verdict.file, verdict.step, verdict.neuron_id) == (
        False,
        name,
        62,
        NAMES[5],
    )


def test_a_forged_final_state_is_named_by_its_neuron(run):
    def edit(about, arrays):
        leaves = about["snapshot"]["dict"]["state"]["dict"]
        arrays[leaves[".neurons['cells'].v"]["array"]][8] += 1

    rewrite(run.directory / run.manifest["checkpoints"][-1]["path"], edit)
    forge(run.directory)
    verdict = replay(run.directory, threads=1)
    assert (verdict.match, verdict.step, verdict.neuron_id) == (False, 200, NAMES[8])


@pytest.mark.parametrize("name", ["spikes.parquet", "weights.parquet"])
@pytest.mark.parametrize("change", ["drop", "add"])
def test_a_forged_table_is_named_with_its_row(run, name, change):
    table = pq.read_table(run.directory / name)
    parts, row = (
        ([table[:17], table[18:]], 17) if change == "drop" else ([table, table[:1]], len(table))
    )
    pq.write_table(pa.concat_tables(parts), run.directory / name)
    forge(run.directory)
    verdict = replay(run.directory, threads=1)
    assert (verdict.match, verdict.file) == (False, name)
    assert f"row {row} " in verdict.message


@pytest.mark.parametrize("key", ["output_sha256", "connectome_sha256", "config_sha256", "seed"])
def test_a_forged_claim_of_the_manifest_is_named(run, key):
    forge(run.directory, **{key: 8 if key == "seed" else "0" * 64})
    verdict = replay(run.directory, threads=1)
    assert not verdict.match and f"its {key} is not" in verdict.message


def test_a_newer_format_is_refused_by_name(run):
    path = run.directory / "run_manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    for reader in (open_run, replay, vessel.resume):
        with pytest.raises(InputError, match=r"format_version is 99.* up to version 2"):
            reader(run.directory)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_that_an_editor_saved_again_still_holds(run, encoding):
    path = run.directory / "run_manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4), encoding, newline="\r\n")
    assert replay(run.directory, threads=1).match


class Phase(NamedTuple):
    v: float


class Clock(vessel.NeuronModel):
    """It needs an arctangent, which the host engine lacks."""

    speed: float = 0.5
    ports = ()

    def coefficients(self, dt):
        return dt

    def init(self, dt):
        return Phase(0.0)

    def advance(self, dt, state, drive):
        return Phase(state.v + dt * self.speed * (2 + jnp.arctan(state.v)))

    def margin(self, dt, state):
        return state.v - 1

    def reset(self, dt, state):
        return Phase(jnp.float32(0))


@pytest.mark.parametrize(
    ("population", "cause"),
    [
        (Population(Clock(), 2), "'atan'"),
        (Population(vessel.LIF(bias=40), 2, precision="half"), "half"),
    ],
)
def test_what_the_host_cannot_run_replays_on_the_device_with_a_message(tmp_path, population, cause):
    simulation = start(Network({"cells": population}), "device")
    with Witness(simulation, tmp_path, tiered=True) as witness:
        witness.simulation.record("cells", interval=1.0)
        assert simulation.run(20).n_spikes
    with pytest.warns(vessel.VesselWarning, match=f"{cause}.*Replaying on the device engine"):
        verdict = replay(tmp_path, models=[Clock])
    assert (verdict.match, verdict.engine) == (True, "device")
    with pytest.raises(vessel.LoweringError, match="replays only on the device engine"):
        replay(tmp_path, engine="host", models=[Clock])


def test_a_recording_under_a_variables_stored_name_replays_and_resumes(tmp_path):
    simulation = start(Network({"source": Population(vessel.PoissonSource(50.0), 3)}), "host")
    simulation.record("source", "margin", interval=1.0)
    with Witness(simulation, tmp_path):
        early = simulation.run(5).traces["source", "margin"].values
    recordings = read_manifest(tmp_path).recordings
    recordings[0].variable = "luck"
    forge(tmp_path, recordings=recordings)
    assert replay(tmp_path).match
    late = simulation.run(5).traces["source", "margin"].values
    stored = vessel.resume(tmp_path, duration=10).voltages("source", variable="luck")
    assert np.array_equal(stored.values, np.concatenate([early, late]))
    assert replay(tmp_path).match
