"""Handing trials to threads or to an executor, and the network once to each worker."""

import secrets
import threading
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import cloudpickle

from vessel.arrays.blocks import available_cores
from vessel.errors import InputError
from vessel.sweeps.conditions import Trial
from vessel.sweeps.runner import Job, Outcome, Runner

# Enough to keep a large cluster busy, and few enough for its scheduler.
_MOST_ON_DASK = 10_000
_LOCK = threading.Lock()
# In a worker process: the runner of the latest sweep.
_RUNNERS: dict[str, Runner] = {}


def _run_on_worker(key: str, job: bytes | None, trial: bytes) -> Outcome | None:
    """A trial's outcome, or None if this process needs the job and has not been given it."""
    with _LOCK:
        if key not in _RUNNERS:
            if job is None:
                return None
            _RUNNERS.clear()
            _RUNNERS[key] = Runner(cloudpickle.loads(job))
        runner = _RUNNERS[key]
    return runner.run(*cloudpickle.loads(trial))


def _pickled(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(
            f"the sweep cannot be sent to other processes ({error}); prepare and measure must "
            "not refer to open files, locks or the executor"
        ) from None


class Workers:
    """Up to `count` trials at a time, on an executor or else on threads of this process."""

    def __init__(self, job: Job, executor: Executor | None, count: int | None) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
                "for Dask, give client.get_executor()"
            )
        client = getattr(executor, "_client", None)
        is_dask = type(executor).__module__.startswith("distributed.")
        size = _MOST_ON_DASK if is_dask else getattr(executor, "_max_workers", available_cores())
        self._count, self._is_own = count or size, executor is None
        self._executor = executor or ThreadPoolExecutor(self._count, "vessel-sweep")
        self._runner = Runner(job) if isinstance(self._executor, ThreadPoolExecutor) else None
        self._running: dict[Future, Trial] = {}
        self._key, self._shared = secrets.token_hex(16), None
        self._job = None if self._runner else _pickled(job)
        if is_dask and client is not None:
            # Scattered data is lost with its worker, but the result of a task is made again.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._shared = client.submit(bytes, self._job, key=f"network-{self._key}")

    def _submit(self, trial: Trial, with_job: bool, prepare_only: bool) -> Future:
        arguments = (trial.seed, trial.values, prepare_only)
        try:
            if self._runner is not None:
                return self._executor.submit(self._runner.run, *arguments)
            job: Any = self._job if with_job else self._shared
            return self._executor.submit(
                _run_on_worker, self._key, job, cloudpickle.dumps(arguments)
            )
        except Exception as error:
            refused: Future = Future()
            refused.set_exception(error)
            return refused

    def outcomes(
        self, trials: Iterable[Trial], prepare_only: bool = False
    ) -> Iterator[tuple[Trial, Outcome]]:
        """Run trials, or only prepare them, and yield each as it ends."""
        waiting = deque((trial, False) for trial in trials)
        done: SimpleQueue[Future] = SimpleQueue()
        while waiting or self._running:
            while waiting and len(self._running) < self._count:
                trial, with_job = waiting.popleft()
                self._running[future := self._submit(trial, with_job, prepare_only)] = trial
                future.add_done_callback(done.put)
            trial = self._running.pop(future := done.get())
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome.of_error(error)
            if outcome is None:
                # There is a worker for each submitted trial, so the one that asked is idle.
                waiting.appendleft((trial, True))
            else:
                yield trial, outcome

    def close(self) -> None:
        """Cancel what is left. The user's executor stays open."""
        if self._runner is not None:
            self._runner.cancelled.set()
        for future in self._running:
            future.cancel()
        if self._is_own:
            self._executor.shutdown()
        self._shared = None
