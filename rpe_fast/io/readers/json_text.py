"""JSON text as a run of values: a block of lines at a time, or a whole document up to a limit."""

import json
import logging
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rpe_fast.columns.roles import too_deep
from rpe_fast.errors import InputError
from rpe_fast.io.readers.registry import JSON_START
from rpe_fast.io.readers.text import decoded, first_text, text_blocks
from rpe_fast.support.terminal import plain

MAX_DOCUMENT = 256 << 20
"""The most characters in a JSON document, or in one line of JSON lines."""
BLOCK_BYTES = 2 << 20
_BETWEEN = re.compile(r"(?:[\s,\x1e\x1a\ufeff]+|```\w*)*+")
_REMARK = re.compile(r'(?:#|//|[^\W\d_]{2})[^\n{}\[\]"]*(?:\n|\Z)')
_log = logging.getLogger("rpe_fast")


class Block(NamedTuple):
    """Text that holds whole values, and the number of its first line."""

    text: str
    line: int


def blocks(name: Path, path: Path, encoding: str | None) -> Iterator[Block]:
    """The text of a file, without any title above it."""
    sample = first_text(name, path, encoding)
    found = re.search(JSON_START, sample)
    start = found.start("start") if found else 0
    titles = sample.count("\n", 0, start)
    if sample[:start].strip():
        _log.warning(plain(f"{name}: skipped what is above line {titles + 1}"))
    is_lines = _is_line(sample[start:].partition("\n")[0])
    pieces = (
        text_blocks(name, path, encoding, BLOCK_BYTES, MAX_DOCUMENT)
        if is_lines
        else _whole(name, path, encoding)
    )
    line = titles + 1
    for text in pieces:
        if titles:
            *above, text = text.split("\n", titles)
            titles -= len(above)
        yield Block(text, line)
        line += text.count("\n")


def _is_line(first: str) -> bool:
    """Whether the first line is a whole object, or the start of a long one of VictoriaMetrics."""
    if re.match(r'\{\s*"metric"\s*:\s*\{.*"values"', first):
        return True
    try:
        return isinstance(json.loads(first), dict)
    except (ValueError, RecursionError):
        return False


def _whole(name: Path, path: Path, encoding: str | None) -> Iterator[str]:
    pieces = []
    size = 0
    for piece in decoded(name, path, encoding, BLOCK_BYTES):
        size += len(piece)
        if size > MAX_DOCUMENT:
            raise InputError(
                f"{name} is a JSON document of over {MAX_DOCUMENT:,} characters, which is the "
                "limit: split it into several files, or write it as JSON lines"
            )
        pieces.append(piece)
    text = "".join(pieces)
    pieces.clear()
    yield text


def values(
    name: Path, block: Block, hook: Callable[[dict[str, Any]], Any] | None = None
) -> Iterator[tuple[Any, int]]:
    """Each value of a block and its position. An array gives its items, one at a time."""
    decoder = json.JSONDecoder(object_hook=hook, strict=False)
    text = block.text
    at = 0
    in_array = False
    remarks = []
    while (at := _BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        if text[at] == "[]"[in_array]:
            in_array = not in_array
            at += 1
        elif not in_array and (remark := _REMARK.match(text, at)):
            remarks.append(at)
            at = remark.end()
        else:
            start = at
            value, at = _decode(name, block, decoder, start)
            yield value, start
    if in_array:
        raise InputError(f"{name} ends within an array: it is truncated, so copy it again")
    if remarks:
        _log.warning(plain(f"{place(name, block, remarks[0])} is not JSON, and is skipped"))


def _decode(name: Path, block: Block, decoder: json.JSONDecoder, at: int) -> tuple[Any, int]:
    try:
        return decoder.raw_decode(block.text, at)
    except InputError:
        raise
    except RecursionError:
        raise too_deep(place(name, block, at)) from None
    except ValueError as error:
        where = place(name, block, getattr(error, "pos", at))
        cause = getattr(error, "msg", "a number is too long")
        raise InputError(
            f"{where} is not valid JSON ({cause}): mend it or, if it is truncated, copy it again"
        ) from None


def place(name: Path, block: Block, at: int) -> str:
    """A position in a block, as a message names it."""
    line = block.line + block.text.count("\n", 0, at)
    return f"{name}, line {line:,},"
