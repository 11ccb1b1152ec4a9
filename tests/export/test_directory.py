"""The command, the files that it writes, and users' names in them."""

import csv
import json
import os

import pytest
from driving import command, start
from export.compiling import STRICT, call, lines_of, need
from export.networks import IDS, NAMES, oddly_named

import vessel

EXPERIMENT = """
duration = 50
[populations.cells]
model = "lif"
size = 4
bias = 60.0
[silence.early]
population = "cells"
neurons = [0, 1]
stop = 20
[silence.late]
population = "cells"
neurons = [1, 2]
start = 10
stop = 35
"""


def printed(folder, steps, *flags):
    need("cc")
    call("cc", *flags, *folder.glob("*.c"), "-o", folder / "net")
    return call(folder / "net", str(steps)).splitlines()


@pytest.fixture
def experiment(tmp_path):
    (tmp_path / "cells.toml").write_text(EXPERIMENT)
    return tmp_path / "cells.toml"


def test_the_command_exports_an_experiment_with_its_silencing(experiment, tmp_path, capsys):
    status, output, _ = command(capsys, "export", experiment, "--out", tmp_path / "c", "--json")
    report, loaded = json.loads(output), vessel.load_experiment(experiment)
    assert status == 0 and report["flash_bytes"] > report["ram_bytes"] > 4 * 16
    assert sorted(report["files"]) == sorted(map(str, (tmp_path / "c").iterdir()))
    expected = lines_of(loaded.simulation().step(500), loaded.network)
    assert expected != lines_of(start(loaded.network, "host").step(500), loaded.network)
    assert printed(tmp_path / "c", 500) == expected


def test_an_experiments_set_tables_are_not_left_out(tmp_path):
    path, cells = tmp_path / "cells.toml", EXPERIMENT.partition("[silence")[0]
    path.write_text(cells + '[set.off]\npopulation = "cells"\nvalues.bias = 0.0\nat = 20')
    with pytest.raises(vessel.InputError, match="'set' at 20 ms cannot be exported"):
        vessel.export_c(vessel.load_experiment(path), tmp_path / "c")


def test_the_command_exports_a_saved_network_from_its_state(tmp_path, capsys):
    rule = vessel.STDP(a_plus=1.0, a_minus=0.1, w_max=20.0)
    network = vessel.Network(
        {"cells": vessel.Population(vessel.LIF(bias=vessel.Uniform(20, 60)), 5)},
        {"loop": vessel.Synapses("cells", "cells", vessel.AllToAll(), weight=1, plasticity=rule)},
    )
    simulation = start(network, "host")
    simulation.run(200)
    vessel.save_network(network, tmp_path / "brain.npz", state=simulation.state)
    status, output, errors = command(capsys, "export", tmp_path / "brain.npz", "--out", tmp_path)
    assert status == 0 and "RAM: " in output and "'loop' are frozen" in errors
    simulation.set_learning(False)
    assert printed(tmp_path, 500) == lines_of(simulation.step(500), network)


def test_files_are_replaced_only_when_asked_and_no_old_page_stays(experiment, tmp_path, capsys):
    for name in ("main.c", "network.html", "notes.txt"):
        (tmp_path / name).write_text("mine")
    status, _, errors = command(capsys, "export", experiment, "--out", tmp_path)
    assert status == 2 and "main.c already exists" in errors and "--overwrite" in errors
    assert (tmp_path / "main.c").read_text() == "mine"
    assert command(capsys, "export", experiment, "--out", tmp_path, "--overwrite")[0] == 0
    assert "vessel_step" in (tmp_path / "main.c").read_text()
    assert (tmp_path / "notes.txt").exists() and not (tmp_path / "network.html").exists()


@pytest.mark.parametrize("is_there", [False, True])
def test_a_page_without_a_working_clang_is_refused(is_there, tmp_path, monkeypatch):
    if is_there:
        (tmp_path / "clang").write_text("#!/bin/sh\necho no wasm-ld >&2\nexit 1\n")
        (tmp_path / "clang").chmod(0o755)
    monkeypatch.setitem(os.environ, "PATH", str(tmp_path))
    network = vessel.Network({"cell": vessel.Population(vessel.LIF(), 1)})
    cause = "no wasm-ld" if is_there else "needs clang"
    with pytest.raises(vessel.VesselError, match=rf"{cause}[\s\S]*install clang and its linker"):
        vessel.export_c(network, tmp_path / "out", web=True)
    assert not (tmp_path / "out").exists()


def test_names_and_ids_stay_text_in_c_and_in_what_it_prints(tmp_path):
    vessel.export_c(oddly_named(), tmp_path)
    second_ids = ["é,\\n\\x1b[2J", *(str(ids[1]) for ids in IDS[1:])]
    first_ids = [str(ids[0]) for ids in IDS]
    expected = [[name, second_ids[k % 3], "1"] for k, name in enumerate(NAMES)]
    expected += [
        [n, ids[k % 3], "2"] for k, n in enumerate(NAMES) for ids in (first_ids, second_ids)
    ]
    assert list(csv.reader(printed(tmp_path, 2, *STRICT))) == expected
