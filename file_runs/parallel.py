"""Forked processes: whether there may be any, and a job for each of several models on as many cores as there are."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from multiprocessing.context import ForkContext

Result = TypeVar("Result")
Progress = Callable[[int, int], None]
Job = Callable[[int, Progress], Result]

# A forked process inherits these, and through them all the events, without a copy being sent.
_inherited: list[Any] = []


def usable_cores() -> int:
    """How many processes can work at once: only this one, where forking is not safe."""
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    return len(os.sched_getaffinity(0)) if can_fork else 1


@contextmanager
def forking() -> Iterator["ForkContext"]:
    """Start processes within this. They use neither the threads nor the locks that Python would warn of."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        yield multiprocessing.get_context("fork")


def side_by_side(job: Job[Result], count: int, progress: Progress) -> list[Result]:
    """`job` gets its number and a way to report progress. With one usable core, the jobs take turns."""
    cores = min(count, usable_cores())
    if cores < 2:

        def in_turn(number: int) -> Result:
            return job(number, lambda done, total: progress(number * total + done, count * total))

        return list(map(in_turn, range(count)))
    with forking() as context:
        shares = context.RawArray("d", count)
        pool = ProcessPoolExecutor(cores, context, _begin, (job, shares))
        jobs = [pool.submit(_run, number) for number in range(count)]
    with pool:
        while wait(jobs, 0.2).not_done:
            progress(int(1000 * sum(shares)), 1000 * count)
        progress(1000 * count, 1000 * count)
        return [each.result() for each in jobs]


def _begin(*inherited: object) -> None:
    _inherited.extend(inherited)
    # Ctrl-C reaches the whole group, and only the parent should answer it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _run(number: int) -> Any:
    job, shares = _inherited

    def report(done: int, total: int) -> None:
        shares[number] = done / max(total, 1)

    return job(number, report)
