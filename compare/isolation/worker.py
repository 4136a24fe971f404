"""A Python process that calls functions for this one.

Unlike `multiprocessing`, it needs no `__main__` guard, takes functions from notebooks, starts
from a Dask worker, and ends with its parent even after kill -9. Messages are pickles, each
after its length, on the child's standard input and output.
"""

from __future__ import annotations

import faulthandler
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, TypeVar

from compare.output.machine import THREAD_VARIABLES
from ocp.errors import InputError

Result = TypeVar("Result")

_START = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from compare.isolation.worker import serve; serve()"
)
_LONGEST_WAIT = 1e6  # s; timers overflow on far longer ones
_ORPHAN_GRACE = 5.0  # s past its time limit, after which a worker ends itself


class WorkerError(Exception):
    """A call gave no result. The message completes "it …", as in "crashed (SIGSEGV)"."""


def thread_settings() -> dict[str, str]:
    """A worker's numerical libraries get one thread, unless the user has set otherwise."""
    return {name: os.environ.get(name, "1") for name in THREAD_VARIABLES}


class Worker:
    """One process, for one call at a time. After a crash or a timeout it is no longer `alive`."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | thread_settings(),
            start_new_session=True,
        )
        self._replies: SimpleQueue[bytes | None] = SimpleQueue()
        _listen(self._process.stdout, self._replies.put, lambda: None)
        self.close = weakref.finalize(self, _end, self._process, os.getpid())

    @property
    def alive(self) -> bool:
        return self.close.alive and self._process.poll() is None

    def call(
        self, function: Callable[..., Result], *arguments: object, time_limit: float | None = None
    ) -> Result:
        """The function's result, which must be plain data or of the types in `ocp`.

        Raises `TimeoutError` past the limit, passes an `InputError` on, and makes every other
        mishap a `WorkerError`.
        """
        import cloudpickle

        limit = time_limit and min(time_limit, _LONGEST_WAIT)
        try:
            request = pickle.dumps((limit, cloudpickle.dumps((function, arguments))))
        except Exception as error:
            raise WorkerError(f"cannot be sent to another process ({_brief(error)})") from None
        try:
            with suppress(OSError, ValueError):  # a dead worker shows in the reply
                _send(self._process.stdin, request)
            reply = self._replies.get(timeout=limit)
        except Empty:
            self.close()
            raise TimeoutError from None
        except BaseException:
            self.close()
            raise
        if reply is None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1.0)
            self.close()
            raise WorkerError(f"crashed ({_cause(self._process.returncode)})")
        fault, result = _OwnTypes(io.BytesIO(reply)).load()
        if fault:
            raise (InputError if fault == "input" else WorkerError)(result)
        return result  # type: ignore[no-any-return]


class _OwnTypes(pickle.Unpickler):
    """Rebuilding an object of a foreign class would run foreign code on this side."""

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] not in ("builtins", "numpy", "ocp"):
            raise WorkerError(f"returned an object of the unknown type {module}.{name}")
        return super().find_class(module, name)


def _cause(status: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-status).name
    return f"exit status {status}"


def _brief(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}".removesuffix(": ")


def _kill_group(leader: int) -> None:
    """The worker and whatever it started."""
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


def _end(process: subprocess.Popen[bytes], owner: int) -> None:
    if os.getpid() == owner:  # a fork of the owner must leave it alone
        if process.returncode is None:
            _kill_group(process.pid)
        process.wait()
        assert process.stdin
        process.stdin.close()


def _send(stream: IO[bytes] | None, message: bytes) -> None:
    assert stream
    rest = memoryview(len(message).to_bytes(8) + message)
    while rest:
        rest = rest[stream.write(rest) :]


def _listen(
    stream: IO[bytes] | None, deliver: Callable[[bytes | None], None], then: Callable[[], None]
) -> None:
    """Deliver each message as it arrives, and None when the other side has gone."""

    def read(size: int) -> bytes:
        assert stream
        data = bytearray()
        while len(data) < size:
            if not (part := stream.read(min(size - len(data), 1 << 16))):
                stream.close()
                raise EOFError
            data += part
        return bytes(data)

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                deliver(read(int.from_bytes(read(8))))
        deliver(None)
        then()

    threading.Thread(target=listen, daemon=True).start()


def serve() -> None:
    """The worker's side. What the called code prints goes to standard error."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests: SimpleQueue[bytes | None] = SimpleQueue()
    _listen(incoming, requests.put, lambda: _kill_group(os.getpid()))
    while (request := requests.get()) is not None:
        limit, call = pickle.loads(request)
        if limit:
            # This timer needs no interpreter, so it also ends an orphan stuck in compiled code.
            faulthandler.dump_traceback_later(limit + _ORPHAN_GRACE, exit=True, file=nowhere)
        reply = _reply(call)
        faulthandler.cancel_dump_traceback_later()
        with suppress(OSError):
            _send(outgoing, reply)


def _reply(call: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(call)
        result = function(*arguments)
    except InputError as error:
        return pickle.dumps(("input", str(error)))
    except BaseException as error:
        return pickle.dumps(("error", f"raised {_brief(error)}"))
    try:
        return pickle.dumps((None, result))
    except Exception as error:
        return pickle.dumps(("error", f"returned more than plain data ({_brief(error)})"))
