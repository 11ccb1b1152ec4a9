import contextlib
import io
import json
import shutil
import signal
import sys

import pytest
from driving import command
from witness_rig import contents, write_experiment

import vessel

KEYS = {"engine", "n_neurons", "n_synapses", "n_spikes", "output_sha256"}
KEYS |= {"build_s", "compile_s", "simulate_s"}


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line, in a folder whose `input` holds an experiment."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    write_experiment(tmp_path / "input")
    return lambda line: command(capsys, *line.split())


def report(outcome):
    status, output, errors = outcome
    assert status == 0, errors
    return json.loads(output)


def test_a_run_replays_on_the_other_engine_without_its_input_files(cli, tmp_path, engine):
    made = report(cli(f"run input --engine {engine} --out made --record cells --tiered --json"))
    assert made.keys() >= KEYS and made["engine"] == engine
    assert (tmp_path / "made/raster.png").read_bytes().startswith(b"\x89PNG")
    assert len(vessel.open_run("made").voltages("cells").steps) == 200
    shutil.rmtree("input")
    shutil.move("made", "moved")
    again = report(cli("replay moved --json" + " --engine device" * (engine == "host")))
    assert again["match"] and again["engine"] != engine
    assert again["output_sha256"] == made["output_sha256"]


def test_a_resumed_run_keeps_the_experiments_later_silencing(cli, tmp_path):
    whole = report(cli("run input --threads 1 --out whole --json"))
    cli("run input --threads 1 --out part --duration 70 --checkpoint-every 50")
    resumed = report(cli("resume part --threads 1 --duration 200 --json"))
    assert resumed.keys() >= KEYS
    assert [resumed[key] for key in KEYS if key[-2:] != "_s"] == [
        whole[key] for key in KEYS if key[-2:] != "_s"
    ]
    assert not len(vessel.open_run("part").spikes("cells", start=150, stop=180, neurons=[1, 2]))


def test_a_run_is_never_overwritten_without_being_asked(cli, tmp_path):
    status, output, _ = cli("run input --duration 50")
    spikes = len(vessel.open_run("runs/input").spikes("cells"))
    assert status == 0 and f"cells: {spikes} spikes" in output and "runs/input" in output
    before = contents(tmp_path / "runs/input")
    status, _, errors = cli("run input --out runs/input")
    assert status == 2 and "--overwrite" in errors
    for wrong in ("--duration -1", "--record nobody", "--tiered", "--keep-checkpoints 0"):
        assert cli(f"run input --overwrite {wrong}")[0] == 2
    assert report(cli("run input --duration 1 --json"))["out"] == "runs/input-2"
    assert contents(tmp_path / "runs/input") == before
    assert cli("run input --overwrite --duration 2")[0] == 0
    assert vessel.open_run("runs/input").duration == 2


def test_replay_exits_1_and_names_the_damaged_file(cli, tmp_path):
    cli("run input --duration 20 --out run")
    with open("run/spikes.parquet", "r+b") as file:
        file.write(b"X")
    status, output, errors = cli("replay run --json")
    assert status == 1 and "run/spikes.parquet is damaged" in errors
    assert json.loads(output)["match"] is False
    assert cli("replay input")[0] == cli("resume input")[0] == 2


def test_ctrl_c_leaves_a_run_that_resumes(cli, tmp_path):
    (tmp_path / "impatient.py").write_text(
        "import signal\n"
        "def press(streams):\n"
        "    streams.spikes.subscribe(lambda _, pressed=[]: pressed or "
        "pressed.append(signal.raise_signal(signal.SIGINT)))\n"
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    status, _, errors = cli("run input --threads 1 --out run --observe impatient:press")
    signal.signal(signal.SIGINT, before)
    assert status == 130 and "vessel resume run" in errors
    assert 0 < vessel.open_run("run").duration < 200
    simulation = vessel.load_experiment("input").simulation(threads=1)
    simulation.advance(200)
    assert report(cli("resume run --json"))["output_sha256"] == simulation.output_sha256


def test_a_model_of_ones_own_is_supplied_with_an_option(cli, tmp_path):
    (tmp_path / "own.toml").write_text('duration = 2\n[populations.a]\nmodel = "Meter"\nsize = 2')
    assert cli("run own.toml --model driving:Meter")[0] == 0
    run = vessel.open_run("runs/own")
    assert run.manifest["models"] == ["driving:Meter"] and len(run.spikes("a")) == 0
    status, _, errors = cli("replay runs/own")
    assert status == 2 and "--model driving:Meter" in errors
    assert cli("resume runs/own --duration 3 --model driving:Meter")[0] == 0
    assert report(cli("replay runs/own --model driving:Meter --json"))["match"]


def test_branch_reports_where_the_runs_part(cli):
    cli("run input --out run")
    first = vessel.open_run("run").spikes("cells", start=100, neurons=[5, 6, 7])
    found = report(
        cli("branch run --at 100 --silence cells:5,6 --silence cells:7 --json --engine device")
    )
    assert (found["step"], found["neuron_id"]) == (first.steps[0], str(first.neuron_ids[0]))
    assert found["populations"]["cells"]["lost"] >= len(first)
    status, output, _ = cli("branch run --at 100 --ablate loop::0,1")
    assert status == 0 and "The runs first differ at" in output
    assert cli("branch run --at 100")[0] == 2


def test_a_name_outside_the_code_page_of_the_output_is_escaped(cli, tmp_path):
    text = 'duration = 2\n[populations."KC\u03b3"]\nmodel = "lif"\nsize = 2'
    (tmp_path / "greek.toml").write_text(text, "utf-8")
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    with contextlib.redirect_stdout(output):
        assert cli("run greek.toml")[0] == 0
    assert b"KC\\u03b3: 0 spikes" in output.buffer.getvalue()
