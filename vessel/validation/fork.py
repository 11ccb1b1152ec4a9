"""Noticing a fork. JAX's threads don't exist in the new process, so its device code would hang."""

import os
import sys

from vessel.errors import SimulationError

_has_lost_threads = False


def _note_fork() -> None:
    global _has_lost_threads
    bridge = sys.modules.get("jax._src.xla_bridge")
    _has_lost_threads = bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_usable_jax() -> None:
    """Refuse to compile or run JAX code in a process that was forked after JAX had started."""
    if _has_lost_threads:
        raise SimulationError(
            "this process was forked after JAX had started, so JAX code would hang in it; start "
            'the workers with multiprocessing.get_context("spawn"), or use engine="host"'
        )
