"""Compiling all kernels at once, in a process of its own, and the mark that this leaves.

Kernels are compiled by solving sample models. That cannot be done in the middle of another solve,
whose clocks stand still and whose threads may all be waiting.
"""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pyomo_mom.base.kernels import cache

logger = logging.getLogger(__name__)


def _mark() -> None:
    """Do nothing. This is compiled last, so it is in the cache only if all other kernels are."""


def _installed() -> int | None:
    """Return when the package was installed. An upgrade leaves the old cache behind."""
    return int(os.path.getmtime(__file__)) if os.path.exists(__file__) else None


_MARK = None if cache.CONFIG.DISABLE_JIT else cache.dispatcher(_mark, _installed())


def cache_folder() -> Path | None:
    """Return the folder that holds the mark, or None if no cache can be written."""
    return _MARK and cache.folder_of(_MARK)


def all_are_cached() -> bool:
    return _MARK is not None and cache.is_cached(_MARK)


@contextmanager
def filling_cache() -> Iterator[None]:
    """Wait for any other process that fills the cache, and mark it as full if the block ends."""
    with ExitStack() as stack:
        if (folder := cache_folder()) and sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(
                    stack.enter_context((folder / "compiling.lock").open("w")), fcntl.LOCK_EX
                )
        yield
        if _MARK:
            _MARK.compile(())


def compile_all() -> None:
    """Run `python -m pyomo_mom compile`, and log its progress. Each kernel is kept once compiled.

    Where that cannot be done, kernels are compiled in this process, each at its first call.
    """
    if all_are_cached() or not cache_folder() or not _can_start_python():
        return
    logger.warning(
        "pyomo_mom is compiling its numerical kernels, once for this install. That takes a minute "
        "or two, and does not count against `time_limit`."
    )
    paths = str(Path(__file__).parents[3]), *filter(None, map(str, sys.path))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    environment["NUMBA_CACHE_DIR"] = str(cache.CONFIG.CACHE_DIR)
    command = sys.executable, "-P", "-u", "-m", cache.PACKAGE, "compile"
    try:
        child = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
    except OSError as error:
        logger.warning("Kernels will be compiled as they are needed: %s", error)
        return
    with child:
        try:
            for line in child.stdout or ():
                logger.warning("%s", line.rstrip())
        except BaseException:
            child.kill()
            raise
    if child.returncode:
        logger.warning("The remaining kernels will be compiled as they are needed.")


def _can_start_python() -> bool:
    """Tell whether `sys.executable` is Python, and not a program that embeds it."""
    named = Path(sys.executable or "").name.lower().startswith("python")
    return named and not getattr(sys, "frozen", False)
