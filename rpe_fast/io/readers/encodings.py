"""Which encoding a text file is in."""

import codecs
import contextlib
import inspect
import re
from typing import Any

from rpe_fast.errors import InputError

MIXED = "rpe-fast-mixed"
"""An error handler for UTF-8 that reads each stray byte as Western European."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PAGES = (*(f"cp125{n}" for n in range(9)), "cp874", "cp932", "cp949", "gb18030", "big5")
# Older versions of chardet name a Windows code page after the standard that it extends.
_EXTENDED = {
    **{"shift_jis": "cp932", "euc_kr": "cp949", "gb2312": "gb18030", "tis-620": "cp874"},
    **{"iso8859-7": "cp1253", "iso8859-8": "cp1255", "iso8859-9": "cp1254"},
}
_FOREIGN_WORD = re.compile(rb"[@-~]{0,20}[\x80-\xff][@-~\x80-\xff]*")
# Accents sit among plain letters, or alone; signs sit at the edge of a word.
_WESTERN_WORD = re.compile(
    r"[€£¥°µ±§©®«‘“–—·\xa0]*(?:[À-ÿŒœ]{0,2}(?:[@-~]++[À-ÿŒœµ°’–—·\xa0]{0,2})+|[À-ÿ])?[²³ºª™…»”\xa0]*"
)
_LEAST_CONFIDENCE = 0.1
_LEAST_OLD_CONFIDENCE = 0.75  # Older versions give a wrong page up to 0.73.
_MOST_WORDS = 2000


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(MIXED, _as_western)


def check_encoding(name: str) -> None:
    """Refuse a name that is no text encoding."""
    try:
        "a".encode(name)
        codecs.getincrementaldecoder(name)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"unknown encoding (--encoding) {name!r}: name one such as utf-8, utf-16 or cp1252"
        ) from None


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or that the zero bytes of UTF-16 do."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    for high, low, name in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if 4 * start[high::2].count(0) > len(start) > 100 * start[low::2].count(0):
            return name
    return None


def legacy_encoding(data: bytes) -> str | None:
    """The likely code page of bytes that are not UTF-8, MIXED, or None where it is in doubt."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(data[: 1 << 20])))[:_MOST_WORDS]
    strays = [word for word in words if word.decode(errors="ignore").encode() != word]
    western = (word[:40].decode("cp1252", "replace") for word in strays)
    if sum(bool(_WESTERN_WORD.fullmatch(word)) for word in western) >= 0.9 * len(strays):
        return "cp1252" if len(strays) == len(words) else MIXED

    sample = b" ".join(words * 5)
    guesses = _guesses(sample)
    readings: dict[str, float] = {}
    for guess in guesses:
        text = sample.decode(guess["encoding"] or "ascii", "replace")
        readings.setdefault(text, guess["confidence"])
    best, second, *_ = [*readings.values(), 0.0, 0.0]
    return guesses[0]["encoding"] if best >= _LEAST_CONFIDENCE and best > 1.3 * second else None


def _guesses(sample: bytes) -> list[Any]:
    """The Windows code pages that chardet finds possible, the likeliest first."""
    import chardet

    if "include_encodings" in inspect.signature(chardet.detect_all).parameters:
        return list(chardet.detect_all(sample, include_encodings=_WINDOWS_PAGES))
    guesses: list[Any] = []
    for guess in chardet.detect_all(sample):
        with contextlib.suppress(LookupError):
            name = codecs.lookup(guess["encoding"] or "ascii").name
            if (page := _EXTENDED.get(name, name)) in _WINDOWS_PAGES:
                guesses.append({"encoding": page, "confidence": guess["confidence"]})
    return guesses if guesses and guesses[0]["confidence"] >= _LEAST_OLD_CONFIDENCE else []
