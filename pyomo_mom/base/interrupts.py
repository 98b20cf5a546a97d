"""Ctrl-C, held back until a step can stop in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOPPING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)
]
"""Those whose handlers commonly raise, to end a computation."""


@contextmanager
def noting_interrupts() -> Iterator[threading.Event]:
    """Make Ctrl-C set an event instead of raising, unless the user has their own handler."""
    pressed = threading.Event()
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Finish the block, and only then raise for a Ctrl-C that came during it."""
    with noting_interrupts() as pressed:
        yield
    if pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def deferring_errors() -> Iterator[list[BaseException]]:
    """Collect what signal handlers raise, and raise the first of it when the block ends.

    This is for compiled code that calls back into Python and cannot be unwound. The handlers, the
    user's own included, still run at once. The block may add errors, and should stop at the first.
    """
    errors: list[BaseException] = []
    handlers: dict[int, Any] = {}

    def handle(number: int, frame: Any) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            errors.append(error)

    try:
        if threading.current_thread() is threading.main_thread():
            for number in STOPPING_SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, handle)
        yield errors
    finally:
        for number, handler in reversed(handlers.items()):
            if signal.getsignal(number) is handle:  # A handler may have put another in its place.
                signal.signal(number, handler)
        if errors:
            raise errors[0]
