"""How many threads to use, and running the driver on them."""

import ctypes
import functools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vessel.host.compiler.operands import aligned
from vessel.host.driver.entry_points import driver_function
from vessel.host.driver.structs import FINISHED, STARTING
from vessel.host.layout.struct_array import StructArray

_WORTH_SHARING_S = 5e-4
# The slower choice is tried again after so many times the time that its last try lost.
_LEAST_BACKOFF, _MOST_BACKOFF = 24, 96


class DriverThreads:
    """Up to `threads` threads. An `adaptive` team works alone whenever that has proved faster."""

    def __init__(self, run: StructArray, threads: int, adaptive: bool) -> None:
        self._threads, self._adaptive = threads, adaptive
        self._count, self._step = run.array["threads"], run.array["step"]
        self._opened = aligned(8, np.int64)
        self._pool = ThreadPoolExecutor(threads - 1, "vessel") if threads > 1 else None
        # Converting the arguments at every call would take as long as a small network's step.
        self._alone = functools.partial(
            ctypes.CFUNCTYPE(None)(driver_function("windows", "drive_alone").address),
            *map(ctypes.c_int64.from_param, (run.address, 0, 0, 0)),
        )
        if threads > 1:
            self._share = functools.partial(
                driver_function("windows", "drive_together").call, run.address
            )
        self._seconds_per_step = {1: 0.0, threads: 0.0}
        self._best, self._until_retry, self._backoff = threads, 0.0, _LEAST_BACKOFF
        run.set(0, threads=1, opened=self._opened, unfinished=aligned(8, np.int64))

    def _together(self, pool: ThreadPoolExecutor) -> None:
        self._opened[0], self._count[0] = STARTING, self._threads
        helpers = []
        try:
            for thread in range(1, self._threads):
                helpers.append(pool.submit(self._share, thread, 0, 0))
            self._share(0, 0, 0)
        finally:
            self._opened[0] = FINISHED
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
            self._count[0] = 1

    def drive(self, steps: int) -> None:
        """Run the driver, which has been told to take `steps` steps."""
        if self._pool is None or not steps:
            self._alone()
        elif not self._adaptive:
            self._together(self._pool)
        else:
            self._choose_and_drive(self._pool, steps)

    def _choose_and_drive(self, pool: ThreadPoolExecutor, steps: int) -> None:
        costs, other = self._seconds_per_step, 1 + self._threads - self._best
        threads = other if self._until_retry <= 0 else self._best
        if steps * costs[1] < _WORTH_SHARING_S:
            threads = 1
        first, started = self._step.item(), time.perf_counter()
        if threads > 1:
            self._together(pool)
        else:
            self._alone()
        seconds, taken = time.perf_counter() - started, self._step.item() - first
        costs[threads] = seconds / taken
        self._until_retry -= seconds
        if not costs[other]:
            return
        if costs[other] < costs[self._best]:
            # One slow call may be chance, so the loser soon has another try.
            self._best, self._until_retry, self._backoff = other, seconds, _LEAST_BACKOFF
        elif threads == other:
            lost = (costs[other] - costs[self._best]) * taken
            self._until_retry = self._backoff * lost + 4 * seconds
            self._backoff = min(2 * self._backoff, _MOST_BACKOFF)
