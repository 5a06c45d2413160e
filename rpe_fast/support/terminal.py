"""Users' text, made safe to show to a person."""

import io
import re
import sys
from collections.abc import Container, Iterable, Sequence

# Control characters, line and paragraph separators, the marks that reverse the direction of
# text, and lone surrogates (from undecodable file names), which no stream can encode.
_UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
_FAILING = ("strict", "surrogateescape")


def plain(text: object) -> str:
    r"""`text` on one line, with whatever a terminal would obey spelled out, as in `\x1b`."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def escape_unencodable() -> None:
    r"""Make standard output spell out what its encoding lacks, as in `\u4e3b`, and not fail."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in _FAILING:
        sys.stdout.reconfigure(errors="backslashreplace")


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Sequence[str], most: int, between: str = ", ", total: int = 0) -> str:
    """As in "a, b and 3 more". `total` is their number, where `names` are only the first."""
    left = max(total, len(names)) - most
    return between.join(names[:most]) + (f" and {left:,} more" if left > 0 else "")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Container[str] = ()) -> str:
    """Cells in aligned columns. Put users' names last, where no width can upset the others."""
    lines = [[plain(cell) for cell in row] for row in (header, *rows)]
    layout = "  ".join(
        f"{{:{'>' if name in right else '<'}{max(map(len, cells))}}}"
        for name, cells in zip(header, zip(*lines, strict=True), strict=True)
    )
    return "\n".join(layout.format(*line).rstrip(" ") for line in lines)
