import json
import os
import socket
import subprocess
import sys

import pytest
import sharded_run
from driving import start

import vessel


def two_processes(folder, task):
    """The exit status, output and errors of each of two processes, joined over loopback."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    environment |= {"JAX_PLATFORMS": "cpu", "JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
    environment["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # compiling is most of the time
    processes = [
        subprocess.Popen(
            [sys.executable, sharded_run.__file__, address, str(rank), folder, task],
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in range(2)
    ]
    try:
        outputs = [process.communicate(timeout=600) for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [(p.returncode, *output) for p, output in zip(processes, outputs, strict=True)]


def test_two_processes_stop_together_and_resume_to_the_bits_of_one(tmp_path):
    survivor, victim = two_processes(tmp_path, "die")
    assert victim[0] == 9, victim[2]
    assert survivor[0] == 2, survivor[2]
    assert "another process of the run has stopped" in survivor[2]
    assert [vessel.open_run(tmp_path / rank).duration for rank in "01"] == [20, 10]
    with pytest.raises(vessel.InputError, match="call join_processes first"):
        vessel.Witness.reopen(tmp_path / "0")

    ended = two_processes(tmp_path, "resume")
    assert [status for status, _, _ in ended] == [0, 0], [errors for _, _, errors in ended]
    reports = [json.loads(output.splitlines()[-1]) for _, output, _ in ended]
    alone = sharded_run.arranged(start(sharded_run.network(), "host"))
    alone.advance(sharded_run.DURATION)
    for rank, report in enumerate(reports):
        assert (report["start"], report["sha256"]) == (20, alone.output_sha256)
        assert vessel.open_run(tmp_path / str(rank)).output_sha256 == alone.output_sha256
        assert report["squares"] == [0, 1, 4]
    held = [report["synapses"] for report in reports]
    assert min(held) > 0
    assert sum(held) == len(alone.network.synapses["learning"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("127.0.0.1", 2, 0), "a host and a port"),
        (("127.0.0.1:70000", 2, 0), "a host and a port"),
        (("127.0.0.1:9000", 2, 2), "rank must be from 0 to 1"),
        (("127.0.0.1:9000", 0, 0), "count must be"),
    ],
)
def test_joining_refuses_what_names_no_process(arguments, message):
    with pytest.raises(vessel.InputError, match=message):
        vessel.join_processes(*arguments)
