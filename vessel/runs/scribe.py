"""The thread that writes, so that the simulation doesn't wait for the disk."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

_MOST_WAITING = 4


class Scribe:
    """Does jobs in order, and none after one has failed. Few may wait, which bounds memory."""

    def __init__(self) -> None:
        self.failure: Exception | None = None
        self._pool = ThreadPoolExecutor(1, "vessel-witness")
        self._waiting: deque[Future] = deque()

    def _do(self, job: Callable[..., object], *arguments: Any) -> None:
        if self.failure is None:
            try:
                job(*arguments)
            except Exception as error:
                self.failure = error

    def submit(self, job: Callable[..., object], *arguments: Any) -> Future:
        """Have a job done, after waiting for room."""
        self.wait(_MOST_WAITING - 1)
        self._waiting.append(self._pool.submit(self._do, job, *arguments))
        return self._waiting[-1]

    def wait(self, left: int = 0) -> None:
        """Return once all but the last `left` jobs are over."""
        while len(self._waiting) > left:
            self._waiting.popleft().result()

    def stop(self) -> None:
        """Finish the jobs, and end the thread."""
        self._pool.shutdown()
