"""What this machine, this container or this batch job has room for."""

import math
import os
from pathlib import Path

import psutil


def _control_groups(controller: str, root: Path) -> list[Path]:
    """The folders of this process's cgroup and of all above it, since each one's limit binds.

    A container sees its own group at the top, and the others do not exist there.
    """
    folders = []
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names none
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            group = Path(path.lstrip("/"))
            folders += [mount / each for each in (group, *group.parents)]
    return folders


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def cores(root: Path = Path("/")) -> int:
    """`root` holds proc and sys."""
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu", root):
        version_1 = [_text(group / "cpu.cfs_quota_us"), _text(group / "cpu.cfs_period_us")]
        quota, period = _text(group / "cpu.max").split() or version_1
        if quota.isdigit():  # "max" and -1 stand for no limit
            limits.append(math.ceil(int(quota) / int(period)))
    return min(limits)


def idle_cores() -> int:
    """Those of ours that no other process has used in the last half second."""
    busy = psutil.cpu_percent(0.5, percpu=True)
    ours = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(busy))
    return round(sum(1 - busy[core] / 100 for core in ours if core < len(busy)))


def memory_limit(root: Path = Path("/")) -> float:
    """Bytes. `root` holds proc and sys."""
    limits = [float(psutil.virtual_memory().total)]
    for group in _control_groups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            if (text := _text(group / name)).isdigit():
                limits.append(float(text))
    return min(limits)
