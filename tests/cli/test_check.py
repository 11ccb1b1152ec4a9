import json

import jax
import pytest
from driving import command

import vessel
from vessel.check import running
from vessel.check.networks import NETWORKS


def test_every_network_has_its_shipped_hash(capsys, monkeypatch):
    monkeypatch.setattr(running, "available_cores", lambda: 1)
    status, output, _ = command(capsys, "check", "--engine", "host", "--json")
    report = json.loads(output)
    (host,) = report["engines"]
    assert [name for name in NETWORKS if not host["networks"][name]["match"]] == []
    assert (status, report["match"], host["device"]) == (0, True, "cpu, 1 thread")
    assert host["wall_s_per_simulated_s"] > 0
    assert report["versions"]["jax"] == jax.__version__


def test_a_changed_hash_is_a_mismatch_on_every_engine(capsys, monkeypatch, tmp_path):
    shipped = json.loads(running.HASHES.read_text())
    monkeypatch.setattr(running, "HASHES", tmp_path / "hashes.json")
    running.HASHES.write_text(json.dumps(shipped | {"denormals": shipped["denormals"][::-1]}))
    status, output, table = command(capsys, "check", "denormals", "--json")
    report = json.loads(output)
    assert (status, report["match"]) == (1, False)
    assert {each["engine"] for each in report["engines"]} == {"host", "device"}
    assert table.count("MISMATCH") == len(report["engines"])
    for each in report["engines"]:
        assert each["networks"]["denormals"]["output_sha256"] == shipped["denormals"]


def test_an_error_on_one_engine_is_reported_and_the_other_is_still_checked(capsys, monkeypatch):
    def broken(network):
        raise RuntimeError("no driver")

    monkeypatch.setattr("vessel.device.engine.DeviceEngine", broken)
    status, output, errors = command(capsys, "check", "denormals")
    row = next(line for line in output.splitlines() if line.startswith("denormals")).split()
    assert (status, row[1], row[-1]) == (1, "ok", "ERROR")
    assert "denormals on device (cpu): RuntimeError: no driver" in errors


def test_the_device_engine_runs_on_the_device_of_its_target(monkeypatch):
    from vessel.device.engine import DeviceEngine

    used, read = set(), DeviceEngine.state

    def state(engine):
        used.update(*(leaf.devices() for leaf in jax.tree.leaves(engine._state)))
        return read(engine)

    monkeypatch.setattr(DeviceEngine, "state", state)
    second = jax.devices()[1]
    network = vessel.Network({"cell": vessel.Population(vessel.LIF(), 1)})
    running.run_on(running.Target("device", device=second), network)
    assert used == {second}


@pytest.mark.parametrize(
    ("arguments", "hint"), [(["denormal"], "'denormals'"), (["--engine", "auto"], "host")]
)
def test_an_unknown_network_or_engine_is_refused(capsys, arguments, hint):
    status, _, errors = command(capsys, "check", *arguments)
    assert status == 2 and hint in errors
