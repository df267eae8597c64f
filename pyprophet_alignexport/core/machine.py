"""The CPUs and memory that this process really has: the least of every limit that is set.

DuckDB's own detection is no use under SLURM. It believes the variables, also when they say 0, which means
the whole node, or more than the machine has.
"""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_CPU_VARIABLES = (
    *("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS"),
    *("PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "GALAXY_SLOTS"),
)
_MEBIBYTES = re.compile(r"(\d+)([KMGT]?)B?", re.IGNORECASE)
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def allowed_cpus() -> int:
    """Return how many threads can run at once."""
    limits = [os.cpu_count(), *map(_announced_count, _CPU_VARIABLES), *_cpu_quotas()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    return min(filter(None, limits), default=1)


def allowed_memory() -> int:
    """Return the bytes that the whole process may use."""
    slurm_cpus = _announced_count("SLURM_CPUS_PER_TASK") or _announced_count("SLURM_CPUS_ON_NODE") or 1
    limits = [
        _announced_bytes("SLURM_MEM_PER_NODE"),
        _announced_bytes("SLURM_MEM_PER_CPU") * slurm_cpus,
        _announced_bytes("GALAXY_MEMORY_MB"),
        _physical_memory(),
        *ulimits(),
    ]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limit for limit in limits if limit > 0)


def ulimits() -> list[int]:
    """Return the bytes that ``ulimit -v`` and ``ulimit -d`` allow, of those that are set."""
    if sys.platform == "win32":
        return []
    import resource

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]


def _physical_memory() -> int:
    if sys.platform == "win32":
        import psutil

        return psutil.virtual_memory().total
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cpu_quotas() -> Iterator[int]:
    for group in _control_groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match _numbers(group / "cpu.max") or version_1:
            case [quota, period] if period:
                yield math.ceil(quota / period)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders in which Linux keeps the limits of a container or a job, and of those around it."""
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # Version 2 names no controllers.
            own = Path(name.lstrip("/"))
            root = _GROUPS / controller if controllers else _GROUPS
            yield from (root / group for group in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Leaves out ``max`` and ``-1``, which stand for no limit."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""  # Most of these files exist only where their limit can be set.


def _announced_count(variable: str) -> int:
    value = os.environ.get(variable, "").strip()
    return int(value) if value.isdecimal() else 0


def _announced_bytes(variable: str) -> int:
    size = _MEBIBYTES.fullmatch(os.environ.get(variable, "").strip())
    return int(size[1]) * 1024 ** ("KMGT".index(size[2].upper() or "M") + 1) if size else 0
