"""How large a network may be, checked before anything is allocated."""

import contextlib
import os
from pathlib import Path

from vessel.arrays.cgroups import memory_limits
from vessel.errors import InputError

MAX_NEURONS = 2**28  # in one population
MAX_SYNAPSES = 2**31 - 2**20  # in one group; the slack lets a padded index stay within 32 bits
MAX_DELAY_STEPS = 2**20
MAX_WEIGHT = 1e24  # so that any sum of weights stays far from the end of float32


def _in_use() -> tuple[int, int, int]:
    """The bytes of this process's address space, resident memory and data, where it can tell."""
    with contextlib.suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        space, resident, data = (int(pages[at]) * os.sysconf("SC_PAGE_SIZE") for at in (0, 1, 5))
        return space, resident, data
    return 0, 0, 0


def memory_left() -> int | None:
    """The bytes that this process may still take, given the machine and any cap on it."""
    (space, resident, data), limits = _in_use(), []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append((os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resident))
    with contextlib.suppress(ImportError):
        import resource

        limits.append((resource.getrlimit(resource.RLIMIT_AS)[0], space))
        limits.append((resource.getrlimit(resource.RLIMIT_DATA)[0], data))
    limits += [(limit, resident) for limit in memory_limits()]
    return min((max(limit - used, 0) for limit, used in limits if limit > 0), default=None)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e8 else f"{count / 1e6:.2g} MB"


def require_memory(needed: float, what: str) -> None:
    """Refuse what cannot fit, with the size that it would need."""
    left = memory_left()
    if left is not None and needed > left:
        raise InputError(
            f"{what} would need about {_size(needed)} of memory, "
            f"and this process has {_size(left)} left; make it smaller, or allow more memory"
        )


def require_at_most(count: float, limit: int, unit: str, bytes_each: float) -> None:
    """Refuse a count above a fixed limit, with the size that it would need."""
    if count > limit:
        count = min(count, 1e30)
        raise InputError(
            f"{count:,.0f} {unit} are more than the limit of {limit:,}, "
            f"and would need about {_size(count * bytes_each)}"
        )
