import signal
import subprocess
import sys

import pytest
from driving import start
from witness_rig import busy_network, write_experiment

import vessel

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows kills without a signal")
OBSERVER = """
import signal
def end(streams):
    sent = []
    streams.spikes.subscribe(lambda _: sent or sent.append(signal.raise_signal(signal.SIGTERM)))
"""
UNCLOSED = """
import signal, vessel
simulation = vessel.Simulation(vessel.Network({"cell": vessel.Population(vessel.LIF(bias=20), 3)}))
witness = vessel.Witness(simulation, "run")
simulation.run(100)
try:
    signal.raise_signal(signal.SIGTERM)
finally:
    signal.raise_signal(signal.SIGTERM)
"""


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.filterwarnings("ignore:.*unfinished")
def test_sigterm_ends_a_command_with_a_run_that_resumes(tmp_path):
    (tmp_path / "scheduler.py").write_text(OBSERVER)
    file = write_experiment(tmp_path / "input")
    ended = python(tmp_path, "-m", "vessel", "run", file, "--out=run", "--observe=scheduler:end")
    assert ended.returncode == 143 and "vessel resume run" in ended.stderr
    assert 0 < vessel.open_run(tmp_path / "run").duration < 200
    simulation = vessel.load_experiment(file).simulation(threads=1)
    simulation.advance(200)
    assert vessel.resume(tmp_path / "run").output_sha256 == simulation.output_sha256


def test_sigterm_sent_twice_saves_a_witness_that_is_no_context_manager(tmp_path):
    assert python(tmp_path, "-c", UNCLOSED).returncode == 143
    assert vessel.open_run(tmp_path / "run").duration == 100


@pytest.mark.parametrize("handler", [signal.SIG_DFL, print])
def test_the_programs_handling_of_sigterm_is_left_as_it_was(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with vessel.Witness(start(busy_network(), "host"), tmp_path):
            assert (signal.getsignal(signal.SIGTERM) is handler) == (handler is print)
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)
