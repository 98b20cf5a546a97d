"""Numba compilation: cached where a cache can be written, and announced when it happens."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from pyomo_mom.base.clock import compiling

logger = logging.getLogger(__name__)
Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Stops the clocks while a kernel is compiled, and explains the first such wait."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        compiling.begin()  # Numba's lock lets only one thread compile at a time.
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("pyomo_mom"):
            self.announced = True
            logger.warning(
                "pyomo_mom is compiling its numerical kernels, which can take a minute and "
                "does not count against `time_limit`. They are cached, so later runs start at once."
            )

    def on_end(self, ended: event.Event) -> None:
        compiling.end()


event.register("numba:compile", _Announcer())


def _compiled(function: Kernel, **options: Any) -> Kernel:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Kernel, numba.njit(**options)(function))


def kernel(function: Kernel) -> Kernel:
    """Compile a function that keeps to IEEE arithmetic and releases the GIL."""
    return _compiled(function)


def fast_kernel(function: Kernel) -> Kernel:
    """Compile a function whose sums may be reordered and fused, so that they vectorize."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})
