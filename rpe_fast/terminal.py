"""Users' text, made safe to show to a person."""

import re

# Control characters, line and paragraph separators, the marks that reverse the direction of
# text, and lone surrogates (from undecodable file names), which no stream can encode.
_UNSAFE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def plain(text: object) -> str:
    r"""`text` on one line, with whatever a terminal would obey spelled out, as in `\x1b`."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))
