"""How large a network may be, checked before anything is allocated."""

import contextlib
import os
from pathlib import Path

from vessel.errors import InputError

MAX_NEURONS = 2**28  # in one population
MAX_SYNAPSES = 2**31 - 2**20  # in one group; the slack lets a padded index stay within 32 bits
MAX_DELAY_STEPS = 2**20


def memory_limit() -> int | None:
    """The bytes that this process may use: the least of the machine's and of any cap on it."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def require_memory(needed: float, what: str) -> None:
    """Refuse what cannot fit, with the size that it would need."""
    limit = memory_limit()
    if limit is not None and needed > limit:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, "
            f"and this process may use {limit / 1e9:,.1f} GB"
        )


def require_at_most(count: float, limit: int, unit: str, bytes_each: float) -> None:
    """Refuse a count above a fixed limit, with the size that it would need."""
    if count > limit:
        raise InputError(
            f"{count:,.0f} {unit} are more than the limit of {limit:,}, "
            f"and would need about {count * bytes_each / 1e9:,.1f} GB"
        )
