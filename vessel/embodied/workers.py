"""Running the jobs of a study in other processes."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

import cloudpickle

from vessel.errors import InputError, SimulationError

T = TypeVar("T")


def _run(job: bytes) -> bytes:
    with warnings.catch_warnings(record=True) as raised:
        result = cloudpickle.loads(job)()
    return cloudpickle.dumps((result, [each.message for each in raised]))


def in_processes(jobs: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """The result of each job, in order. The jobs' warnings are raised again here."""
    try:
        sent = [cloudpickle.dumps(job) for job in jobs]
    except Exception as error:
        raise InputError(
            f"the creature or its world cannot be sent to another process ({error}); use one worker"
        ) from None
    # JAX hangs in a forked process.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        for returned in pool.map(_run, sent):
            result, raised = cloudpickle.loads(returned)
            for warning in raised:
                warnings.warn(warning, stacklevel=3)
            yield result
    except BrokenProcessPool:
        raise SimulationError(
            "a worker process ended without a result; use one worker, or put the script's work "
            'under if __name__ == "__main__":'
        ) from None
    except BaseException:
        # The jobs that have begun would otherwise run to their end first.
        for process in list(pool._processes.values()):
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
