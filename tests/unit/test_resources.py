"""The cores, memory, workers and threads that a run may count on."""

import logging
import os
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pydevprop.base.executor import executor
from pydevprop.base.machine import cores, memory_limit
from pydevprop.base.progress import log

LIMITS = {
    "docker --cpus": ("0::/", {"cpu.max": "150000 100000", "memory.max": "1000000"}),
    "Slurm": (
        "0::/slurm/job_7/step_0/task_0",
        {
            "slurm/job_7/cpu.max": "200000 100000",
            "slurm/job_7/memory.max": "1000000",
            "slurm/job_7/step_0/memory.max": "3000000",
            "slurm/job_7/step_0/task_0/cpu.max": "max 100000",
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_8/memory.max": "5",
        },
    ),
    "version 1": (
        "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/docker/abc\n0::/",
        {
            "cpu/cpu.cfs_quota_us": "200000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job_7/memory.limit_in_bytes": "1000000",
        },
    ),
}


@pytest.mark.parametrize("kind", LIMITS)
def test_the_limits_of_control_groups_count(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    assert cores(tmp_path) == 64 and memory_limit(tmp_path) > 1e8
    membership, limits = LIMITS[kind]
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (cores(tmp_path), memory_limit(tmp_path)) == (2, 1e6)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_until_the_last_run_ends():
    first, second = executor(), executor()
    with executor():  # loads every BLAS
        pass
    with threadpool_limits(2):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_a_scheduler_without_workers_is_named_and_the_run_goes_on_with_the_first():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **options) as cluster:
        said = []

        class StartsAWorker(logging.Handler):
            def emit(self, record):
                said.append(record.getMessage())
                cluster.scale(1)

        handler, rescue = StartsAWorker(), threading.Timer(60, cluster.scale, [1])
        log.addHandler(handler)
        rescue.start()
        try:
            with executor(scheduler=cluster.scheduler_address) as pool:
                assert pool.map("Sums", [lambda: 1 + 1, lambda: 2 + 2]) == [2, 4]
        finally:
            rescue.cancel()
            log.removeHandler(handler)
    assert len(said) == 1 and "has no worker" in said[0]
