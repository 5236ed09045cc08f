"""Runs independent tasks here, or on a Dask cluster that shares our file system."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from .errors import InputError
from .machine import cores
from .processes import stop_all
from .progress import bar

Result = TypeVar("Result")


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
        try:
            while len(futures) < len(tasks) or running:
                room = max(1, sum(self.client.nthreads().values())) - len(running)
                for task in tasks[len(futures) : len(futures) + max(room, 0)]:
                    futures.append(self.client.submit(task, pure=False))
                    running.append(futures[-1])
                while not (ended := [future for future in running if future.done()]):
                    time.sleep(0.01)
                for future in ended:
                    running.remove(future)
                    future.result()
                    on_done()
        finally:
            while not all(future.done() for future in running):
                time.sleep(0.01)
        return list(self.client.gather(futures))


@contextmanager
def executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {jobs}.")
    if scheduler is None:
        yield Executor(jobs or cores())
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
    with client:
        yield Executor(jobs or max(1, sum(client.nthreads().values())), client)
