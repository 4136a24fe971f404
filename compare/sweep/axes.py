"""The values that one key takes in a sweep."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import overload

from ocp.errors import InputError

Value = float | str
MAX_CASES = 10_000_000

_FORMS = "write START:STOP:COUNT, START:STOP:COUNT:log or a list such as 1,2,5"


@dataclass(frozen=True)
class Span(Sequence[Value]):
    """Evenly or geometrically spaced values, both ends included, computed on demand."""

    start: float
    stop: float
    size: int
    log: bool = False

    def __len__(self) -> int:
        return self.size

    @overload
    def __getitem__(self, index: int) -> Value: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Value]: ...
    def __getitem__(self, index: int | slice) -> Value | Sequence[Value]:
        if isinstance(index, slice):
            return [self[i] for i in range(self.size)[index]]
        step, steps = range(self.size)[index], self.size - 1
        if step in (0, steps):
            return self.stop if step else self.start
        if self.log:
            value = self.start * (self.stop / self.start) ** (step / steps)
        else:
            value = (self.start * (steps - step) + self.stop * step) / steps
        return float(f"{value:.15g}")  # 0.3, not 0.30000000000000004


def read_values(key: str, given: str | Iterable[object]) -> Sequence[Value]:
    """From numbers or words, or from the text after = in `--vary`."""
    if isinstance(given, str):
        if ":" in given:
            return _span(key, given)
        given = [_number_or_word(word.strip()) for word in given.split(",")]
    if not isinstance(given, Iterable):
        raise InputError(f"{key}: {given!r} is not a list of values; put it in [ ]")
    values: dict[Value, None] = {}
    for item in given:
        if (value := _value(key, item)) in values:
            raise InputError(f"{key}: {value} comes twice; give each value once")
        values[value] = None
        if len(values) > MAX_CASES:
            raise InputError(f"{key}: more than the limit of {MAX_CASES} values; give fewer")
    if not values:
        raise InputError(f"{key}: no values; give at least one")
    return tuple(values)


def _number_or_word(word: str) -> Value:
    try:
        return float(word)
    except ValueError:
        return word


def _value(key: str, item: object) -> Value:
    if isinstance(item, str) and item:
        return str(item)
    if isinstance(item, Real) and not isinstance(item, bool) and math.isfinite(item):
        return float(item)
    raise InputError(f"{key}: {reprlib.repr(item)} is not a finite number or a word; {_FORMS}")


def _span(key: str, text: str) -> Span:
    parts = [part.strip() for part in text.split(":")]
    log = parts[-1].lower() == "log"
    try:
        start, stop, count = map(float, parts[:-1] if log else parts)
    except ValueError:
        raise InputError(f"{key}: cannot read {reprlib.repr(text)}; {_FORMS}") from None
    fault = None
    if not (math.isfinite(start) and math.isfinite(stop)):
        fault = "START and STOP must be finite numbers"
    elif not (1 <= count <= MAX_CASES and count.is_integer()):
        fault = f"COUNT is the number of values, not a step; give a whole number, 1 to {MAX_CASES}"
    elif count == 1 and start != stop:
        fault = "one value cannot hold both ends; raise COUNT, or give the value alone"
    elif count > 1 and abs(stop - start) <= 1e-14 * count * max(abs(start), abs(stop)):
        fault = "the values would repeat; move START and STOP apart, or lower COUNT"
    elif log and not start * stop > 0:
        fault = "a log scale cannot reach or cross 0; give START and STOP of one sign"
    if fault:
        raise InputError(f"{key}={text}: {fault}")
    return Span(start, stop, int(count), log)
