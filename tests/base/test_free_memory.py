"""The free memory, from imitations of what each system reports."""

import ctypes
import struct
import subprocess
import sys
from types import SimpleNamespace

import pytest

from pyomo_mom.base.memory import free_memory

resource = pytest.importorskip("resource")
GB = 2**30
V1 = "40 36 0:36 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "30 25 0:26 / /sys/fs/cgroup rw,nosuid - cgroup2 cgroup2 rw,nsdelegate\n"


@pytest.fixture
def linux(tmp_path, monkeypatch):
    """A machine with 64 GB free. Names that do not start with "proc" are under /sys/fs/cgroup."""
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)

    def free(files):
        meminfo = f"MemTotal:  {2**27} kB\nMemAvailable:   {2**26} kB\n"
        for name, text in {"proc/meminfo": meminfo, **files}.items():
            path = tmp_path / ("" if name.startswith("proc") else "sys/fs/cgroup") / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")
        return free_memory(tmp_path) / GB

    return free


def test_no_limit(linux):
    assert linux({"memory.max": "max", "memory/memory.limit_in_bytes": 2**63 - 4096}) == 64


def test_a_container_less_its_usage_but_not_its_cached_files(linux):
    stat = f"anon {GB}\nactive_file {GB}\ninactive_file {GB}"
    assert linux({"memory.max": 4 * GB, "memory.current": 3 * GB, "memory.stat": stat}) == 3
    assert linux({"memory.current": 7 * GB}) == 0


def test_the_tightest_level_of_a_slurm_job_counts(linux):
    files = {
        "proc/self/mountinfo": V2,
        "proc/self/cgroup": "0::/slurm/job_7/step_0",
        "slurm/memory.max": 32 * GB,
        "slurm/job_7/memory.max": 8 * GB,
        "slurm/job_7/memory.current": GB,
        "slurm/job_7/step_0/memory.max": "max",
        "slurm/job_8/memory.max": GB,
    }
    assert linux(files) == 7
    assert linux({"slurm/memory.current": 30 * GB}) == 2
    assert linux({"slurm/job_7/step_0/memory.high": GB}) == 1


@pytest.mark.parametrize(("top", "folder"), [("/", "memory/docker/a"), ("/docker/a", "memory")])
def test_version_1_from_the_host_and_from_inside(top, folder, linux):
    files = {
        "proc/self/mountinfo": V1.format(top),
        "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/docker/a/task\n0::/",
        f"{folder}/memory.limit_in_bytes": 6 * GB,
        f"{folder}/memory.usage_in_bytes": 3 * GB,
        f"{folder}/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
    }
    assert linux(files) == 4
    assert linux({f"{folder}/task/memory.limit_in_bytes": 2 * GB}) == 2


def test_an_address_space_limit(linux, monkeypatch):
    limits = {resource.RLIMIT_AS: 3 * GB, resource.RLIMIT_DATA: resource.RLIM_INFINITY}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind], resource.RLIM_INFINITY))
    assert linux({"proc/self/status": f"Name:\tpython\nVmSize:\t {2**20} kB"}) == 2


def test_macos(monkeypatch):
    report = (
        "Mach Virtual Memory Statistics: (page size of 16384 bytes)\n"
        "Pages free:                     1000.\nPages active:      70000.\n"
        "Pages inactive:                20000.\nPages speculative:   300.\n"
    )
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(subprocess, "check_output", lambda *_, **__: report)
    assert free_memory() == 21300 * 16384


@pytest.mark.parametrize(("flags", "free"), [(0, 20), (0x100, 3), (0x200, 5), (0x300, 3)])
def test_windows(flags, free, monkeypatch):
    """The structures are filled by their offsets in 64-bit Windows."""

    def memory_status(pointer):
        assert struct.unpack_from("I", pointer._obj) == (64,)
        sizes = (size * GB for size in (32, 20, 48, 30, 1000, 900))
        struct.pack_into("6Q", pointer._obj, 8, *sizes)
        return 1

    def job_limits(job, kind, pointer, size, _):
        assert (job, kind, size) == (None, 9, 144)
        struct.pack_into("I", pointer._obj, 16, flags)
        struct.pack_into("2Q", pointer._obj, 112, 3 * GB, 5 * GB)
        return 1

    api = SimpleNamespace(GlobalMemoryStatusEx=memory_status, QueryInformationJobObject=job_limits)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=api), raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert free_memory() == free * GB
