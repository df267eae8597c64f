"""The CPUs and memory that a job was given.

DuckDB finds a container's limits itself. This adds CPU affinity, and what schedulers announce.
"""

import os

_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "GALAXY_SLOTS")
_MEBIBYTE = 2**20


def cpus(detected: int) -> int:
    limits = [detected, *(_announced(name) for name in _CPU_VARIABLES)]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    return min(filter(None, limits))


def memory(detected: int) -> int:
    """Return the bytes that the whole process may use."""
    slurm_cpus = _announced("SLURM_CPUS_PER_TASK") or _announced("SLURM_CPUS_ON_NODE") or 1
    mebibytes = [
        _announced("SLURM_MEM_PER_NODE"),
        _announced("SLURM_MEM_PER_CPU") * slurm_cpus,
        _announced("GALAXY_MEMORY_MB"),
    ]
    return min([detected, *(size * _MEBIBYTE for size in mebibytes if size)])


def _announced(variable: str) -> int:
    value = os.environ.get(variable, "").strip()
    return int(value) if value.isdecimal() else 0
