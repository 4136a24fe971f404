"""FATROP in a process of its own.

FATROP can loop for ever on a NaN, deaf to its iteration limit and to Ctrl-C, and it prints
warnings that cannot be turned off. So one child process keeps the NLPs and answers requests over
its pipes. It sets an alarm that ends it if a solve overruns, even when the parent is gone.
"""

from __future__ import annotations

import atexit
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import IO, Any, cast

import numpy as np

from ocp.collocation.backends import Outcome
from ocp.collocation.model import Model
from ocp.collocation.program import Request, run

_START = "import sys; sys.path[:] = sys.argv[1:]; from ocp.collocation.worker import serve; serve()"
# A healthy solve, building included, takes a hundredth of this.
_PATIENCE = 3.0
_PATIENCE_PER_INTERVAL = 0.05


def _alarm(seconds: float) -> None:
    """End this process after so long, whatever it is doing; 0 cancels."""
    if hasattr(signal, "setitimer"):
        signal.setitimer(signal.ITIMER_REAL, seconds)
    elif seconds:
        faulthandler.dump_traceback_later(seconds, exit=True)
    else:
        faulthandler.cancel_dump_traceback_later()


def _send(fields: Iterable[object], pipe: IO[bytes]) -> None:
    """Arrays go as a shape and bytes, which is several times quicker than pickling them."""
    plain = [[x.shape, x.tobytes()] if isinstance(x, np.ndarray) else x for x in fields]
    pipe.write(pickle.dumps(plain))
    pipe.flush()


def _receive(pipe: IO[bytes]) -> list[Any]:
    fields = pickle.load(pipe)
    return [np.ndarray(x[0], float, x[1]) if isinstance(x, list) else x for x in fields]


def serve() -> None:
    """The child: answer requests until the parent closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError):
        _send((), replies)
        while True:
            seconds, model, *rest = _receive(sys.stdin.buffer)
            _alarm(seconds)
            outcome = run(Request(Model(*model), *rest))
            _alarm(0.0)
            _send(outcome, replies)


class _Child:
    """Started on first use, and again after it has died or this process has forked."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.owner, self.lock = 0, threading.Lock()
        atexit.register(self.stop)

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None and self.owner == os.getpid():
            process.kill()
            with suppress(OSError), process:
                pass

    def _pipes(self) -> tuple[IO[bytes], IO[bytes]]:
        if self.process is None or self.owner != os.getpid() or self.process.poll() is not None:
            self.stop()
            self.owner = os.getpid()
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START, *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
            _receive(cast("IO[bytes]", self.process.stdout))
        return cast("IO[bytes]", self.process.stdin), cast("IO[bytes]", self.process.stdout)

    def ask(self, request: Request, seconds: float) -> Outcome:
        with self.lock:
            try:
                began = time.perf_counter()
                requests, replies = self._pipes()
                starting = time.perf_counter() - began
                _send((seconds, tuple(request.model), *request[1:]), requests)
                outcome = Outcome(*_receive(replies))
            except BaseException:
                self.stop()
                raise
        return outcome._replace(build_seconds=outcome.build_seconds + starting)


_CHILD = _Child()


def run_guarded(request: Request, seconds: float) -> Outcome:
    """`program.run` in the child. A solve that hangs or crashes comes back as not converged."""
    patience = _PATIENCE + _PATIENCE_PER_INTERVAL * len(request.parameters)
    try:
        return _CHILD.ask(request, min(seconds, patience))
    except (EOFError, OSError, pickle.UnpicklingError):
        empty = np.empty(0)
        return Outcome(False, "hung or crashed, and was stopped", 0, empty, empty, empty, empty)
