"""Samples as lines of text: OpenMetrics, Prometheus' text format, and `promtool tsdb dump`.

A line is `name{label="text"} value timestamp`. The timestamp is in seconds in OpenMetrics and in
milliseconds in the others. Polars splits the lines, and each distinct series is parsed once.
"""

import logging
import re
from pathlib import Path

import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.io.readers.csv.remarks import is_wordy
from rpe_fast.io.readers.interface import Files, ReadContext, Reading
from rpe_fast.io.readers.monitoring.samples import NAME, Samples, microseconds
from rpe_fast.io.readers.text import in_its_encoding, text_blocks
from rpe_fast.support.terminal import counted, plain

_BLOCK_BYTES = 2 << 20
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_SERIES = rf'(?:[^\s{{"]+\s*)?\{{(?:[^"}}]|{_QUOTED})*\}}|[^\s{{"]+'
_SAMPLE = rf"^({_SERIES})\s*(\S+)(?:\s+([-+.\d]\S*))?(?:\s+(?:st@|#).*)?$"
_NAME = re.compile(r"([a-zA-Z_:][\w:.-]*)?\s*")
_LABEL = re.compile(rf"\s*([^\W\d][\w.-]*|{_QUOTED})\s*(?:=\s*({_QUOTED})\s*)?(?:,|$)", re.S)
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5}|.)", re.S)
_ESCAPED = dict(zip('\\"abfnrtv', '\\"\a\b\f\n\r\t\v', strict=True))
_TYPE = re.compile(r'#\s*TYPE\s+"?([^\s"]+)"?\s+(counter|histogram|summary)\b')
_COUNTING = {
    "counter": ("", "_total"),
    "histogram": ("_bucket", "_sum", "_count"),
    "summary": ("_sum", "_count"),
}
_log = logging.getLogger("rpe_fast")


def read(files: Files, context: ReadContext) -> Reading:
    """A row for each sample, with the labels as id columns."""
    reader = _Reader(Samples(context))
    for name, path in files.items():
        in_its_encoding(reader.read, name, path, context.options.encoding)
    return reader.samples.reading(sorted(reader.counters & reader.metrics))


class _Reader:
    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.counters: set[str] = set()
        self.metrics: set[str] = set()
        self._numbers: dict[str, int | None] = {}

    def read(self, name: Path, path: Path, encoding: str | None) -> None:
        self.samples.start(name)
        skipped: list[str] = []
        line = 1
        rows = 0
        timed = 0
        unit = None
        latest = None
        for block in text_blocks(name, path, encoding, _BLOCK_BYTES):
            lines = pl.Series("text", block.split("\n")).str.strip_chars().to_frame()
            found = self._samples(name, lines.with_row_index("line", line), skipped)
            line += block.count("\n")
            _check_end(name, block, found, latest)
            if found.is_empty():
                continue
            unit = unit or _usual_unit(block)
            latest = found["time"].max()
            times = microseconds(name, found["time"], unit)
            self.samples.add(name, found["number"], times, found["value"])
            rows += found.height
            timed += times.count()
        self.samples.flush(name)
        if rows and not timed:
            raise InputError(
                f"{name} has no timestamps, as in a single scrape: export a range of time with "
                "promtool tsdb dump or the query_range API"
            )
        if skipped:
            count = counted(len(skipped), "line")
            _log.warning(plain(f"{name}: skipped {count} with no sample, such as {skipped[0]!r}"))

    def _samples(self, name: Path, lines: pl.DataFrame, skipped: list[str]) -> pl.DataFrame:
        """The `line`, series `number`, `value` and `time` of each line that is a sample."""
        text = pl.col("text")
        for comment in lines.filter(text.str.starts_with("#"))["text"].unique():
            if declared := _TYPE.match(comment):
                self.counters.update(declared[1] + end for end in _COUNTING[declared[2]])
        lines = lines.filter(text != "", ~text.str.starts_with("#"))
        # Most lines end in their value and time, which is far quicker to match than all of them.
        end = text.str.extract(r"\s\S+\s+\S+$", 0)
        pair = pl.col("end").str.strip_chars().str.split_exact(" ", 1).struct
        quick = lines.with_columns(end=end).select(
            "line", "text", series=text.str.strip_suffix(pl.col("end")), value=pair[0], time=pair[1]
        )
        is_plain = ~pl.col("series").str.contains(" #", literal=True)
        found = self._typed(quick.filter(is_plain, pl.col("time").is_not_null()))
        if found.height == lines.height:
            return found
        rest = lines.join(found, "line", how="anti")
        groups = text.str.extract_groups(_SAMPLE).struct.rename_fields(["series", "value", "time"])
        more = self._typed(rest.with_columns(groups.struct.unnest()))
        for line, odd in rest.join(more, "line", how="anti", maintain_order="left").iter_rows():
            is_histogram = re.search(r"\s\{g?count:", odd)
            is_remark = "{" not in odd and (is_wordy(odd) or not re.search(r"\d", odd))
            if not (is_histogram or is_remark) or re.fullmatch(r"\S+\s+\S+\s+\d{10,}", odd):
                raise InputError(
                    f'{name}, line {line:,}, is not a sample such as name{{label="text"}} 1.5 '
                    f"1700000000, but {odd[:80]!r}: mend it or, if it is truncated, copy it again"
                )
            skipped.append(odd[:80])
        return pl.concat([found, more]).sort("line")

    def _typed(self, split: pl.DataFrame) -> pl.DataFrame:
        """Those of some split lines whose series, value and time can be read."""
        value, time = (pl.col(name).cast(pl.Float64, strict=False) for name in ("value", "time"))
        split = split.filter(value.is_not_null(), time.is_not_null() | pl.col("time").is_null())
        distinct = split["series"].unique(maintain_order=True)
        numbers = pl.Series([self._number(series) for series in distinct], dtype=pl.UInt32)
        number = pl.col("series").replace_strict(distinct, numbers, return_dtype=pl.UInt32)
        if split.is_empty():
            number = pl.lit(None, pl.UInt32)
        return split.select("line", value, time, number=number).drop_nulls("number")

    def _number(self, series: str) -> int | None:
        if series not in self._numbers:
            labels = parse_series(series)
            self._numbers[series] = None if labels is None else self.samples.number(labels)
            self.metrics.add((labels or {}).get(NAME, ""))
        return self._numbers[series]


def parse_series(series: str) -> dict[str, str] | None:
    """The labels of `name{label="text"}`, with the name among them; None if it is malformed."""
    start = _NAME.match(series)
    assert start is not None
    labels = {NAME: start[1]} if start[1] else {}
    rest = series[start.end() :].rstrip()
    if not rest:
        return labels or None
    if rest[0] != "{" or rest[-1] != "}":
        return None
    inside = rest[1:-1].strip()
    at = 0
    while at < len(inside):
        found = _LABEL.match(inside, at)
        if found is None or not (found[2] or found[1].startswith('"')):
            return None
        # A name that is not a plain word stands in quotes among the labels.
        label, text = (_unquoted(found[1]), found[2]) if found[2] else (NAME, found[1])
        if labels.setdefault(label, _unquoted(text)) != _unquoted(text):
            return None
        at = found.end()
    return labels


def _unquoted(text: str) -> str:
    """The formats escape a backslash, a quote and a line feed, and promtool all that Go does."""

    def character(escape: re.Match[str]) -> str:
        code = escape[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _ESCAPED.get(code, escape[0])

    return _ESCAPE.sub(character, text[1:-1]) if text.startswith('"') else text


def _usual_unit(block: str) -> str:
    """The unit of timestamps too small for their size to show it."""
    return "s" if re.search(r"(?m)^# EOF|\s\S+ \d+\.\d+$", block) else "ms"


def _check_end(name: Path, block: str, found: pl.DataFrame, latest: object) -> None:
    """Refuse a last line that has no line end, and whose time has lost digits."""
    if block.endswith("\n") or found.is_empty() or not isinstance(latest, float):
        return
    if (found["time"][-1] or 0) < latest / 5:
        raise InputError(f"{name} ends within a sample: it is truncated, so copy it again")
