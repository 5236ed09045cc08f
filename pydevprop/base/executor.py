"""Runs independent tasks here, or on a Dask cluster that shares our file system."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from .blas import one_thread
from .errors import InputError
from .machine import cores
from .processes import stop_all
from .progress import bar, log

Result = TypeVar("Result")


def _threads(client: Any) -> int:
    return sum(client.nthreads().values()) if client.status == "running" else 0


def _ended(futures: Sequence[Any]) -> list[Any]:
    """Those that are done. It waits up to a second for one, so that new workers are soon seen."""
    for _ in range(100):
        if ended := [future for future in futures if future.done()]:
            return ended
        time.sleep(0.01)
    return []


def _on_worker(task: Callable[[], Result]) -> Result:
    with one_thread():
        return task()


@dataclass(frozen=True)
class Executor:
    jobs: int
    client: Any = None

    def threads_for(self, tasks: int) -> int:
        """Cores that each of so many tasks may use."""
        return 1 if self.client else max(1, self.jobs // max(tasks, 1))

    def map(
        self, label: str, tasks: Sequence[Callable[[], Result]], quiet: bool = False
    ) -> list[Result]:
        """The results, in order. A task may run twice, if its worker dies.

        `quiet` is for tasks that show their own progress.
        """
        with bar(label, 0 if quiet and not self.client else len(tasks)) as progress:
            if self.client:
                return self._on_cluster(tasks, progress.update)
            # Threads are enough: the work is in OpenFOAM programs and in compiled loops.
            with ThreadPoolExecutor(self.jobs) as pool:
                futures = [pool.submit(task) for task in tasks]
                try:
                    for future in as_completed(futures):
                        future.result()
                        progress.update()
                except BaseException:
                    pool.shutdown(wait=False, cancel_futures=True)
                    stop_all(futures)
                    raise
            return [future.result() for future in futures]

    def _on_cluster(
        self, tasks: Sequence[Callable[[], Result]], on_done: Callable[[], object]
    ) -> list[Result]:
        """Dask cannot stop a running task. So few are queued, and a failure waits for those."""
        futures: list[Any] = []
        running: list[Any] = []
        had_workers = True
        try:
            while len(futures) < len(tasks) or running:
                threads = _threads(self.client)
                if had_workers and not threads:
                    log.warning(
                        "The Dask scheduler at %s has no worker, so this waits for one. Start one "
                        "with 'dask worker', or leave out --scheduler.",
                        self.client.scheduler.address,
                    )
                had_workers = bool(threads)
                room = max(1, threads) - len(running)  # a waiting task lets a cluster scale up
                for task in tasks[len(futures) : len(futures) + max(room, 0)]:
                    futures.append(self.client.submit(_on_worker, task, pure=False))
                    running.append(futures[-1])
                for future in _ended(running):
                    running.remove(future)
                    future.result()
                    on_done()
        finally:
            while running and _threads(self.client):
                for future in _ended(running):
                    running.remove(future)
        return list(self.client.gather(futures))


def jobs_or_cores(jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}.")
    return jobs or cores()


@contextmanager
def executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """Within it BLAS has one thread, so that a result is the same on any number of cores."""
    here = jobs_or_cores(jobs)
    if scheduler is None:
        with one_thread():
            yield Executor(here)
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask. Install pydevprop with its [cluster] extra."
        ) from error
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Check the address. ({error})"
        ) from error
    with client, one_thread():
        yield Executor(jobs or max(1, _threads(client)), client)
