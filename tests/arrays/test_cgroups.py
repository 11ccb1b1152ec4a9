"""The cgroup files here are mocks, laid out as the kernel's documentation describes them."""

import os

import pytest

from vessel.arrays import cgroups
from vessel.arrays.blocks import available_cores
from vessel.validation import limits

GB = 10**9
# What /proc/self/cgroup says, the files under /sys/fs/cgroup, and the memory and cores that hold.
SYSTEMS = {
    "version 2, limited by a parent": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/memory.max": 3 * GB,
            "slurm/job_7/memory.max": GB,
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": 1,
        },
        GB,
        2,
    ),
    "version 1": (
        "5:memory:/job:1\n3:cpu,cpuacct:/other\n2:cpuset:/\n0::/",
        {
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/job:1/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/other/cpu.cfs_quota_us": 150000,
            "cpu/other/cpu.cfs_period_us": 50000,
        },
        GB,
        3,
    ),
    "a container that is told its path on the host": (
        "5:memory:/docker/1f\n3:cpu:/docker/1f",
        {
            "memory/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": 50000,
            "cpu/cpu.cfs_period_us": 100000,
        },
        GB,
        1,
    ),
    "no /proc": (None, {"memory.max": GB}, GB, 64),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_limit_of_the_group_and_its_parents_holds(system, tmp_path, monkeypatch):
    membership, files, memory, cores = SYSTEMS[system]
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    if membership:
        (tmp_path / "membership").write_text(f"{membership}\n")
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "_in_use", lambda: (0, 1000, 0))
    assert (limits.memory_left(), available_cores()) == (memory - 1000, cores)
