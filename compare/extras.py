"""What to tell a user who lacks a package."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ocp.errors import InputError

# Import name: what to install.
_PACKAGES = {
    "casadi": "casadi",
    "dask": "distributed",
    "distributed": "distributed",
    "pandas": "pandas",
    "sumolib": "sumolib",
    "yapss": "yapss",
}


@contextmanager
def needs(feature: str) -> Iterator[None]:
    """Turn the failed import of a package that may be absent into a line on how to get it."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = _PACKAGES.get((error.name or "").partition(".")[0])
        if package is None:
            raise
        raise InputError(
            f"{feature} needs {package}, which is not installed; run `pip install {package}`"
        ) from None
