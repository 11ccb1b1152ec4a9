import os
import random
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from driving import events, start
from witness_rig import (
    arrange,
    busy_network,
    contents,
    forge,
    unbroken,
    witnessed,
    write_experiment,
)

import vessel
from vessel import InputError, Witness, open_run, replay, resume

OTHER = {"host": "device", "device": "host"}


def assert_unbroken(run):
    result, simulation = unbroken()
    assert run.output_sha256 == simulation.output_sha256
    assert events(run.spikes("cells")) == events(result.spikes["cells"])
    assert events(run.spikes("beat")) == events(result.spikes["beat"])
    assert np.array_equal(run.voltages("cells").values, result.voltages["cells"].values)


def abandoned(directory, engine, until):
    """What a process leaves that dies at `until` ms, with an Orbax checkpoint at 40."""
    simulation = arrange(start(busy_network(), engine))
    with Witness(simulation, directory.with_name("live"), duration=100) as witness:
        simulation.advance(40)
        witness.checkpoint()
        simulation.advance(until - 40)
        shutil.copytree(witness.directory, directory)
    return directory


def test_a_run_goes_on_from_its_checkpoint_on_the_other_engine(tmp_path, engine):
    directory = abandoned(tmp_path / "run", engine, until=55)
    assert open_run(directory).duration == 40
    assert_unbroken(resume(directory, engine=OTHER[engine]))
    assert replay(directory, threads=1).match


def test_a_checkpoint_with_spikes_in_flight_loads_twice_in_a_new_process(tmp_path):
    first = abandoned(tmp_path / "first", "host", until=41)
    run = open_run(first)
    assert len(run.spikes("cells", start=38)) and run.state.spikes["cells"].any()
    assert run.state.synapses["loop"].records.synapse.eligibility.any()
    second = shutil.copytree(first, tmp_path / "second")
    script = "import sys, vessel\nfor run in sys.argv[1:]: vessel.resume(run, threads=1)"
    subprocess.run([sys.executable, "-c", script, first, second], check=True)
    assert_unbroken(open_run(first))
    assert_unbroken(open_run(second))


def test_a_run_can_stop_at_any_intervention_and_be_made_longer(tmp_path):
    witnessed(tmp_path, until=0)
    for duration in (10, 40, 60, 80, 80, 100):
        run = resume(tmp_path, duration=duration, threads=1)
    assert_unbroken(run)
    assert replay(tmp_path, threads=1).match
    before = contents(tmp_path)
    with pytest.raises(InputError, match="already holds 100 ms"):
        resume(tmp_path, duration=50)
    assert contents(tmp_path) == before


def test_a_closed_loop_goes_on_with_the_reopened_simulation(tmp_path):
    witnessed(tmp_path, until=50)
    with Witness.reopen(tmp_path, threads=1) as witness:
        assert (witness.simulation.t_ms, witness.remaining) == (50, 50)
        witness.simulation.set_current("cells", 40.0)
        witness.simulation.advance(50)
    assert open_run(tmp_path).manifest["n_spikes"] > unbroken()[0].n_spikes
    assert replay(tmp_path, threads=1).match


def test_only_the_start_and_the_newest_checkpoints_are_kept(tmp_path):
    run = witnessed(tmp_path, checkpoint_every=20, keep_checkpoints=2)
    assert [each["step"] for each in run.manifest["checkpoints"]] == [0, 160, 200]
    assert len(list((tmp_path / "checkpoints").iterdir())) == 3
    assert replay(tmp_path, threads=1).match


def test_a_run_of_another_arithmetic_is_not_continued(tmp_path):
    witnessed(tmp_path, until=10)
    forge(tmp_path, arithmetic_version=0)
    with pytest.raises(InputError, match="version 0 of Vessel's arithmetic"):
        resume(tmp_path)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_stops_the_run_and_keeps_the_last_checkpoint(tmp_path):
    simulation = arrange(start(busy_network(), "host"))
    with (
        pytest.raises(vessel.VesselError, match=r"No space left on device.* checkpoint at 20 ms"),
        Witness(simulation, tmp_path, duration=100) as witness,
    ):
        simulation.advance(20)
        witness.checkpoint()
        before = contents(tmp_path)
        (tmp_path / ".new-run_manifest.json").symlink_to("/dev/full")
        simulation.advance(80)
    assert contents(tmp_path) == before
    assert_unbroken(resume(tmp_path, threads=1))


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_write_that_fails_within_orbax_is_reported_likewise(tmp_path):
    resource = pytest.importorskip("resource")
    limits, simulation = resource.getrlimit(resource.RLIMIT_FSIZE), start(busy_network(), "host")
    with (
        pytest.raises(vessel.VesselError, match=r"File too large.* checkpoint at 0 ms"),
        Witness(simulation, tmp_path) as witness,
    ):
        simulation.advance(40)
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
            witness.checkpoint()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(list((tmp_path / "checkpoints").iterdir())) == 1
    assert replay(tmp_path, threads=1).match


@pytest.mark.parametrize("seed", [0, 1])
def test_a_run_that_is_killed_in_the_middle_of_a_write_resumes(tmp_path, seed):
    path, out = write_experiment(tmp_path / "input"), tmp_path / "run"
    options = ["--duration", "1e6", "--checkpoint-every", "20", "--threads", "1", "--out", out]
    later = out / "checkpoints", f"{40 * random.Random(seed).randint(2, 5):012d}-*"
    with subprocess.Popen([sys.executable, "-m", "vessel", "run", path, *options]) as process:
        try:
            for folder, pattern in (later, (out, "*/.new-*")):
                while process.poll() is None and not any(folder.glob(pattern)):
                    time.sleep(0.001)
            assert process.poll() is None
        finally:
            process.kill()
    duration = max(open_run(out).duration, 200)
    assert open_run(out).duration > 0
    simulation = vessel.load_experiment(path).simulation(threads=1)
    expected = simulation.run(duration)
    run = resume(out, duration=duration, checkpoint_every=1000, engine=("host", "device")[seed])
    assert run.output_sha256 == simulation.output_sha256
    assert events(run.spikes("cells")) == events(expected.spikes["cells"])
    assert contents(out).keys() == {"run_manifest.json", *run.manifest["files"]}
