"""The memory that this process can still take, under each limit that its system may set."""

import ctypes
import math
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

ASSUMED_MEMORY = 8e9
"""Bytes taken to be free where the system does not tell."""

CGROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ""),
    "cgroup": (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
}
"""By file system: the limits, the usage, and the prefix of a whole subtree in memory.stat."""


def free_memory(root: Path = Path("/")) -> float:
    """Return the bytes left under the tightest limit. `root` holds /proc and /sys."""
    if sys.platform == "win32":
        free = min(_windows_available(), _windows_job_room())
    elif sys.platform == "darwin":
        free = _macos_available()
    else:
        free = min([_linux_available(root), *_cgroup_rooms(root), *_rlimit_rooms(root)])
    return max(free, 0.0)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _figures(text: str) -> dict[str, float]:
    """Parse lines such as "MemAvailable: 12 kB" and "inactive_file 4096"."""
    lines = re.findall(r"^(.+?):?[ \t]+(\d+)( kB)?\.?$", text, re.MULTILINE)
    return {name: float(number) * (1024 if unit else 1) for name, number, unit in lines}


def _number(path: Path, otherwise: float) -> float:
    text = _text(path).strip()
    return float(text) if text.isdigit() else otherwise


def _half_of_physical() -> float:
    with suppress(AttributeError, OSError, ValueError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE") / 2
    return ASSUMED_MEMORY


def _linux_available(root: Path) -> float:
    return _figures(_text(root / "proc/meminfo")).get("MemAvailable", _half_of_physical())


def _cgroup_rooms(root: Path) -> Iterator[float]:
    """Yield limit less usage for each control group. Cached files give way, so are not usage."""
    for kind, folder in _cgroup_folders(root):
        limits, usage, prefix = CGROUP_FILES[kind]
        limit = min(_number(folder / name, math.inf) for name in limits)
        if limit < sys.maxsize / 2:  # Version 1 writes "none" as nearly the largest integer.
            figures = _figures(_text(folder / "memory.stat"))
            cached = sum(figures.get(f"{prefix}{age}_file", 0.0) for age in ("active", "inactive"))
            yield limit - max(_number(folder / usage, 0.0) - cached, 0.0)


def _cgroup_folders(root: Path) -> Iterator[tuple[str, Path]]:
    """Yield the process's memory groups and all their ancestors: Slurm limits the job's."""
    groups = {"cgroup2": "/", "cgroup": "/"}
    for names, path in re.findall(r"^\d+:(.*?):(.*)$", _text(root / "proc/self/cgroup"), re.M):
        if not names or "memory" in names.split(","):
            groups["cgroup" if names else "cgroup2"] = path
    for kind, top, mount in _cgroup_mounts(root):
        group = PurePosixPath(groups[kind])
        below = group.relative_to(top).parts if group.is_relative_to(top) else ()
        for depth in range(len(below) + 1):
            yield kind, root.joinpath(mount.lstrip("/"), *below[:depth])


def _cgroup_mounts(root: Path) -> list[tuple[str, str, str]]:
    """List each file system, the group at its top (in a container, its own), and its place."""
    pattern = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    found = re.findall(pattern, _text(root / "proc/self/mountinfo"), re.MULTILINE)
    return [
        (kind, top, mount)
        for top, mount, kind, options in found
        if kind == "cgroup2" or "memory" in options.split(",")
    ] or [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]


def _rlimit_rooms(root: Path) -> Iterator[float]:
    """Yield what is left under `ulimit -v` and `ulimit -d`."""
    import resource

    for kind, usage in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - _figures(_text(root / "proc/self/status")).get(usage, 0.0)


def _macos_available() -> float:
    """Add up the pages that `vm_stat` shows to be free or reclaimable."""
    with suppress(OSError, subprocess.SubprocessError, KeyError, IndexError):
        text = subprocess.check_output(["/usr/bin/vm_stat"], text=True, timeout=1)
        figures, size = _figures(text), re.findall(r"page size of (\d+)", text)[0]
        return int(size) * sum(figures[f"Pages {k}"] for k in ("free", "inactive", "speculative"))
    return _half_of_physical()


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("total_commit", ctypes.c_uint64),
        ("free_commit", ctypes.c_uint64),
        ("total_virtual", ctypes.c_uint64),
        ("free_virtual", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


class _JobLimits(ctypes.Structure):
    """Windows' JOBOBJECT_EXTENDED_LIMIT_INFORMATION, and the constants that go with it."""

    CLASS, LIMITS_PROCESS, LIMITS_JOB = 9, 0x100, 0x200
    _fields_ = (
        ("times", ctypes.c_int64 * 2),
        ("flags", ctypes.c_uint32),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", ctypes.c_uint32),
        ("affinity", ctypes.c_size_t),
        ("classes", ctypes.c_uint32 * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("process_limit", ctypes.c_size_t),
        ("job_limit", ctypes.c_size_t),
        ("peaks", ctypes.c_size_t * 2),
    )


def _windows_available() -> float:
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    if not vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(ctypes.byref(status)):
        return ASSUMED_MEMORY
    return float(min(status.free_physical, status.free_commit, status.free_virtual))


def _windows_job_room() -> float:
    """Return the limit of the job object, by which containers and schedulers cap a process."""
    job, query = _JobLimits(), vars(ctypes)["windll"].kernel32.QueryInformationJobObject
    if not query(None, job.CLASS, ctypes.byref(job), ctypes.sizeof(job), None):
        return math.inf
    limits = {job.LIMITS_PROCESS: job.process_limit, job.LIMITS_JOB: job.job_limit}
    return min((float(size) for flag, size in limits.items() if job.flags & flag), default=math.inf)
