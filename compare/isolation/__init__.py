"""Running code that may raise, print, hang or crash, in a process that can be ended."""

from compare.isolation.forks import can_fork, forked_workers, in_parallel
from compare.isolation.solver import Isolated
from compare.isolation.worker import Worker, WorkerError, thread_settings

__all__ = [
    "Isolated",
    "Worker",
    "WorkerError",
    "can_fork",
    "forked_workers",
    "in_parallel",
    "thread_settings",
]
