"""SUMO's XML files, gzipped or not, as a stream of elements."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, XMLPullParser
from xml.parsers.expat import ErrorString

from ocp.errors import InputError
from ocp.text_file import MAX_BYTES, decode, read_text

CONFIGURATION_SUFFIXES = (".sumocfg", ".sumo.cfg")
MAX_DEPTH = 20
_CHUNK = 1 << 16


def _first_bytes(file: str) -> bytes:
    """Empty for a pipe, which can be read only once, and for a file that cannot be read."""
    with suppress(OSError):
        if Path(file).is_file():
            with Path(file).open("rb") as stream:
                return stream.read(200)
    return b""


def is_xml(file: str) -> bool:
    """By its name or its first characters."""
    start = _first_bytes(file).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    named = file.lower().endswith((".xml", ".xml.gz", *CONFIGURATION_SUFFIXES))
    return named or start.startswith((b"<?xml", b"<routes", b"<!--"))


def _text(file: str) -> str:
    if not _first_bytes(file).startswith(b"\x1f\x8b"):
        return read_text(file)
    try:
        with gzip.open(file) as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(
            f"{file}: the gzip archive is damaged or cut short; get it again"
        ) from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{file}: unpacks to over the limit of {MAX_BYTES / 1e6:g} MB; split it")
    return decode(data, file)


def elements(file: str, roots: tuple[str, ...], remedy: str) -> Iterator[tuple[str, Element, int]]:
    """("start" or "end", element, depth); a child of the root is forgotten after its end.

    The root must be one of `roots`, if there are any.
    """
    text = _text(file).lstrip()
    if "<!ENTITY" in text:
        raise InputError(f"{file}: XML entities are not read; write their values out")
    parser: XMLPullParser[Element] = XMLPullParser(("start", "end"))
    opened: list[Element] = []
    try:
        for start in range(0, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
            for event, element in parser.read_events():  # type: ignore[misc]
                assert isinstance(element, Element)
                element.tag = element.tag.rpartition("}")[2]
                if event == "start":
                    opened.append(element)
                    if roots and opened[0].tag not in roots:
                        raise InputError(
                            f"{file}: holds <{element.tag}>, not <{roots[0]}>; {remedy}"
                        )
                    if len(opened) > MAX_DEPTH:
                        raise InputError(f"{file}: nested over {MAX_DEPTH} deep; {remedy}")
                yield event, element, len(opened) - 1
                if event == "end":
                    opened.pop()
                    if len(opened) == 1:
                        opened[0].clear()
        parser.close()
    except ParseError as error:
        raise InputError(
            f"{file}: line {error.position[0]}: bad XML, {ErrorString(error.code)}; {remedy}"
        ) from None
