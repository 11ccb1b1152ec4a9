import gc
import subprocess
import sys

import pytest

import vessel

SCRIPT = """
import vessel
simulation = vessel.Simulation(vessel.Network({"cell": vessel.Population(vessel.LIF(bias=20), 3)}))
witness = vessel.Witness(simulation, "run")
simulation.run(100)
"""


def test_a_witness_that_is_open_when_the_program_ends_saves_its_run(tmp_path):
    ended = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True)
    assert (ended.returncode, ended.stderr) == (0, b"")
    # The first spike is at 15 ln(20 / 5) = 20.8 ms, and the next each 2 + 15 ln(25 / 5) = 26.1 ms.
    assert len(vessel.open_run(tmp_path / "run").spikes("cell")) == 12


def test_dropping_an_open_witness_and_opening_its_run_both_warn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(vessel.VesselWarning, match="never closed"):
        exec(SCRIPT, names := {})
        names.clear()
        gc.collect()
    with pytest.warns(vessel.VesselWarning, match="unfinished, and holds the first 0 ms"):
        vessel.open_run("run")
