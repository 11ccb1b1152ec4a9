"""The limits on memory and processor time that Linux control groups set, as SLURM and Docker do."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its parents, in both versions of cgroups.

    They include the root, where a container finds its own group whatever path it is told.
    """
    lines = ["0::/"]
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text("utf-8", "surrogateescape").splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            mount, group = _MOUNT / (controllers and controller), PurePosixPath(path.lstrip("/"))
            yield from (mount / each for each in (group, *group.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in these files, or none if a file is missing or sets no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        if all(number > 0 for number in numbers):
            return numbers
    return []


def memory_limits() -> Iterator[int]:
    """Each limit on this process's memory, in bytes."""
    for folder in _folders("memory"):
        yield from _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")


def cpu_limits() -> Iterator[float]:
    """Each limit on this process's processor time, in cores."""
    for folder in _folders("cpu"):
        match _numbers(folder, "cpu.max") or _numbers(
            folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            case [quota, period]:
                yield quota / period
