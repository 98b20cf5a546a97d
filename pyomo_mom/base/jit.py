"""Kernels: loops that Numba compiles, and that run as plain Python until compiling them pays.

Once all kernels are cached, the decorators return Numba's own dispatchers. Until then the process
is *cold*: small work runs uncompiled, for some seconds in all, and what is larger has all kernels
compiled at once. The clocks stand still for both.
"""

import functools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from pyomo_mom.base.clock import compiling
from pyomo_mom.base.kernels import cache, compiler, interpreter

logger = logging.getLogger(__name__)
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

COLD_SECONDS = 10.0
"""What a process may spend on work that compiled kernels would do in next to no time."""

COLD_ITEMS = 200_000
"""A kernel whose arguments hold more items could take all of that in one call."""

DISABLED = bool(cache.CONFIG.DISABLE_JIT)


class _Process:
    """Whether this process is still cold, and for how many more seconds."""

    def __init__(self) -> None:
        self.cold, self.seconds = not compiler.all_are_cached(), COLD_SECONDS
        self.lock = threading.RLock()


_process = _Process()
if hasattr(os, "register_at_fork"):  # The thread that holds the lock does not live on in a child.
    os.register_at_fork(after_in_child=lambda: setattr(_process, "lock", threading.RLock()))


def kernel(function: Kernel) -> Kernel:
    """Compile a function that keeps to IEEE arithmetic and releases the GIL."""
    return _kernel(function)


def fast_kernel(function: Kernel) -> Kernel:
    """Compile a function whose sums may be reordered and fused, so that they vectorize."""
    return _kernel(function, fastmath={"reassoc", "contract", "nsz"})


def stays_cold(small: bool = True) -> bool:
    """Tell whether some work is to do without compiled kernels. If not, see that there are some."""
    if DISABLED or not _process.cold:
        return DISABLED
    with _process.lock:
        if _process.cold and not (small and _process.seconds > 0):
            with compiling.paused():
                compiler.compile_all()
            _process.cold = False
        return _process.cold


@contextmanager
def cold_work(overhead: float = 0.0) -> Iterator[None]:
    """Charge the block, and some seconds of `overhead`, to the cold seconds and to no clock."""
    if DISABLED:  # Nothing else would end the solve.
        yield
        return
    with _process.lock, compiling.paused():
        left, start = _process.seconds, time.thread_time()
        try:
            yield
        finally:
            _process.seconds = left - overhead - (time.thread_time() - start)


def compile_on_demand(announce: bool = True) -> None:
    """Run nothing uncompiled from now on, and compile each kernel here, at its first call."""
    _process.cold = DISABLED
    _Announcer.announced |= not announce


def _kernel(function: Kernel, **options: Any) -> Kernel:
    make = _ColdKernel if _process.cold else cache.dispatcher
    return cast(Kernel, make(function, **options))


class _ColdKernel:
    """Interprets a function while the process is cold, and then hands over to its dispatcher."""

    def __init__(self, function: Any, **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._options = function, options

    def __call__(self, *arguments: Any) -> Any:
        if _process.cold:
            small = interpreter.size_of(arguments) <= COLD_ITEMS
            if stays_cold(small and interpreter.can_interpret(self.py_func)):
                with cold_work():
                    return interpreter.interpret(self.py_func, *arguments)
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)

    @functools.cached_property
    def dispatcher(self) -> Any:
        return cache.dispatcher(self.py_func, **self._options)

    @property
    def _numba_type_(self) -> Any:
        """Let other kernels call this one."""
        return numba.typeof(self.dispatcher)


class _Announcer(event.Listener):
    """Stops the clocks while a kernel is compiled in this process, and explains the first wait."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        compiling.begin()  # Numba's lock lets only one thread compile at a time.
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith(cache.PACKAGE):
            _Announcer.announced = True
            logger.warning(
                "pyomo_mom is compiling numerical kernels, which does not count against "
                "`time_limit`. %s",
                "They are cached, so later runs start at once."
                if compiler.cache_folder()
                else "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder.",
            )

    def on_end(self, ended: event.Event) -> None:
        compiling.end()


event.register("numba:compile", _Announcer())
