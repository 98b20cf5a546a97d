"""Runs a function in a process of its own, so that it can be stopped and cannot harm the rest."""

import multiprocessing
import os
from unittest import mock

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
PREPARATION_SECONDS = 600


class Crash(Exception):
    """The process raised an error, or died."""


def _serve(connection, prepare, arguments):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Some solvers print whatever they are told.
    try:
        work = prepare(*arguments)
        connection.send(None)
        connection.send(work())
    except Exception as error:
        connection.send(Crash(f"{type(error).__name__}: {error}"))


def isolated(prepare, arguments, cap, threads):
    """The value of `prepare(*arguments)()`. The second call gets `cap` seconds, or TimeoutError."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(theirs, prepare, arguments))
    with mock.patch.dict(os.environ, dict.fromkeys(THREAD_VARIABLES, str(threads))):
        process.start()
    theirs.close()
    try:
        for seconds in (PREPARATION_SECONDS, cap):
            if not ours.poll(seconds):
                raise TimeoutError(f"stopped after {seconds:g} s")
            if isinstance(answer := ours.recv(), Crash):
                raise answer
        return answer
    except EOFError:
        raise Crash("the process died") from None
    finally:
        process.kill()
        process.join()
        ours.close()
