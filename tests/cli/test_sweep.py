import json
import subprocess
import sys
import time

import pytest
from driving import command

import vessel

EXPERIMENT = """
duration = 40
seed = 5
[populations.cells]
model = "lif"
size = 20
[synapses.loop]
pre = "cells"
post = "cells"
indegree = 4
weight = 2.0
[inputs.noise]
kind = "poisson"
target = "cells"
rate = 3000
weight = 2.0
[silence.late]
population = "cells"
neurons = [9]
start = 10
"""
CONDITIONS = """
[stimulus.usual]
[stimulus.step]
set_input = { name = "noise", input = { kind = "current", amplitude = 30.0, start = 5 } }
[lesion.cut]
ablate = [{ group = "loop", pre = [0, 1] }, { group = "loop", post = [4], at = 20 }]
"""


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "net.toml").write_text(EXPERIMENT)
    (tmp_path / "conditions.toml").write_text(CONDITIONS)
    return lambda line: command(capsys, "sweep", "net.toml", "--out", "out", *line.split())


def trials(outcome):
    status, output, errors = outcome
    assert status == 0, errors
    return json.loads(output)["trials"]


def new(seed=0):
    return vessel.load_experiment("net.toml").simulation(seed=seed)


def test_seeds_change_the_noise_and_not_the_wiring(cli):
    rows = trials(cli("--seeds 3 --json"))
    assert [row["seed"] for row in rows] == [0, 1, 2]
    for row in rows:
        simulation = new(row["seed"])
        assert row["n_spikes"] == simulation.run(40).n_spikes
        assert row["output_sha256"] == simulation.output_sha256
    mean = sum(row["cells_hz"] for row in rows) / 3
    assert f"cells_hz {mean:.4g}" in cli("--seeds 3")[1]


def test_options_and_a_file_are_crossed_and_a_trial_reruns_alone(cli):
    options = "--conditions conditions.toml --set cells.bias=1,2 --silence-each cells=3 "
    rows = trials(cli(options + "--rate-of cells=3,4 --json"))
    assert len(rows) == 8
    simulation = new()
    simulation.set_input("noise", vessel.CurrentInput("cells", 30.0, start=5))
    simulation.ablate("loop", pre=[0, 1])
    simulation.ablate("loop", post=[4], at=20)
    simulation.set("cells", "bias", 2.0)
    simulation.silence("cells", [3])
    counts, last = simulation.run(40).spikes["cells"].counts(), rows[-1]
    assert (last["stimulus"], last["cells.bias"], last["cells.silenced"]) == ("step", 2.0, "3")
    assert last["output_sha256"] == simulation.output_sha256
    assert (last["cells.3_hz"], last["cells.4_hz"]) == (0, pytest.approx(counts[4] / 0.04))
    status, output, _ = cli(options + "--trial 7 --json")
    assert (status, json.loads(output)["output_sha256"]) == (0, simulation.output_sha256)


def test_listed_values_go_together_and_a_failure_sets_the_status(cli, tmp_path):
    (tmp_path / "own_measure.py").write_text("def nan(result): return float('nan')")
    status, output, errors = cli(
        "--set cells.bias=1,2 --set noise.rate=-5,100 --listed --measure own_measure:nan --json"
    )
    first, second = json.loads(output)["trials"]
    assert status == 1 and "1 of 2 trials failed" in errors and "rate" in first["error"]
    assert (second["cells.bias"], second["noise.rate"], second["error"]) == (2, 100, None)
    assert "NaN" not in output


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set cels.bias=1", "did you mean 'cells'"),
        ("--set cells.bais=1,2", "did you mean 'bias'"),
        ("--set cells.bias=1,2 --set noise.rat=1", "did you mean 'rate'"),
        ("--set cells.bias=a", "must be numbers"),
        ("--set cells.bias=1,1.0", "given twice"),
        ("--set cells.bias", "expected a name and its values"),
        ("--silence-each cells=20", "20"),
        ("--set cells.bias=1 --set noise.rate=1,2 --listed", "equally many"),
        ("--conditions net.toml", "net.toml"),
        ("--trial 0", "no such directory"),
        ("--seeds 0", "seeds"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(cli, tmp_path, options, cause):
    status, _, errors = cli(options)
    assert status == 2 and cause in errors
    assert not (tmp_path / "out").exists()


def test_a_killed_sweep_goes_on_where_it_stopped(cli, tmp_path):
    line = [sys.executable, "-m", "vessel", "sweep", "net.toml", "--out", "out", "--seeds", "3000"]
    with subprocess.Popen(line) as process:
        while process.poll() is None and len(list(tmp_path.glob("out/trials/[!.]*"))) < 3:
            time.sleep(0.01)
        process.kill()
    stored = {file: file.stat().st_mtime_ns for file in tmp_path.glob("out/trials/[!.]*")}
    seeds = len(stored) + 5
    rows = trials(cli(f"--seeds {seeds} --json"))
    assert len(stored) >= 3 and stored == {file: file.stat().st_mtime_ns for file in stored}
    assert rows == vessel.Sweep(vessel.load_experiment("net.toml"), seeds=seeds).run().to_pylist()
