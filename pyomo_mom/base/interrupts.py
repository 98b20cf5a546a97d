"""Ctrl-C, held back until a step can stop in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def noting_interrupts() -> Iterator[threading.Event]:
    """Ctrl-C sets the event instead of raising. A handler of the user's own is left in charge."""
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
