"""Series in JSON: the answers of Prometheus' query API, and VictoriaMetrics' exported lines.

Prometheus gives `{"metric": labels, "values": [[seconds, "number"], ...]}` for each series, or one
`"value"` for an instant. VictoriaMetrics gives `"values"` and `"timestamps"`, in milliseconds.
"""

import functools
import logging
from pathlib import Path
from typing import Any

import polars as pl

from rpe_fast.columns.values import NULL_WORDS
from rpe_fast.errors import InputError
from rpe_fast.io.readers import json_text
from rpe_fast.io.readers.interface import Files, ReadContext, Reading
from rpe_fast.io.readers.monitoring.samples import NAME, Samples, microseconds
from rpe_fast.io.readers.text import in_its_encoding
from rpe_fast.support.terminal import plain

_TAKEN = object()
_BATCH_ROWS = 1 << 16
_log = logging.getLogger("rpe_fast")


def read(files: Files, context: ReadContext) -> Reading:
    """A row for each sample, with the labels as id columns."""
    samples = Samples(context)
    for name, path in files.items():
        in_its_encoding(functools.partial(_read, samples), name, path, context.options.encoding)
    return samples.reading([])


def _read(samples: Samples, name: Path, path: Path, encoding: str | None) -> None:
    samples.start(name)
    taker = _Taker(samples, name)
    for block in json_text.blocks(name, path, encoding):
        for value, at in json_text.values(name, block, taker.take):
            if value is not _TAKEN and not _is_answer(name, value):
                raise InputError(
                    f"{json_text.place(name, block, at)} holds something other than series with "
                    "labels and samples: query a range, or export the data again"
                )
    taker.flush()
    samples.flush(name)
    if taker.histograms:
        _log.warning(
            plain(
                f"{name}: left out native histograms, such as {taker.histograms}: query "
                "histogram_quantile, histogram_sum or histogram_count of them"
            )
        )


def _is_answer(name: Path, value: Any) -> bool:
    """Whether this is the API's envelope, or its data, around series that were all taken."""
    if not isinstance(value, dict):
        return False
    if value.get("status") == "error":
        raise InputError(
            f"{name} is the answer to a query that failed ({str(value.get('error'))[:200]}): "
            "query again"
        )
    if value.get("warnings") or value.get("isPartial"):
        notes = str(value.get("warnings") or "the answer is partial")[:200]
        _log.warning(plain(f"{name}: the server warned: {notes}"))
    data = value.get("data", value)
    result = data.get("result") if isinstance(data, dict) else None
    return isinstance(result, list) and all(series is _TAKEN for series in result)


class _Taker:
    """Takes each series as the parser finishes it, so that a document's samples are never held."""

    def __init__(self, samples: Samples, name: Path) -> None:
        self._samples = samples
        self._name = name
        self._series: list[int] = []
        self._times: list[Any] = []
        self._values: list[Any] = []
        self._unit = "s"
        self.histograms = ""
        """The name of a series whose samples are native histograms."""

    def take(self, found: dict[str, Any]) -> Any:
        labels = found.get("metric")
        if not isinstance(labels, dict):
            return found
        unit = "ms" if "timestamps" in found else "s"
        if unit != self._unit or len(self._values) >= _BATCH_ROWS:
            self.flush()
        self._unit = unit
        if "histograms" in found or "histogram" in found:
            self.histograms = str(labels.get(NAME, labels))[:80]
        elif not found.keys() & {"values", "value"}:
            return found
        try:
            times, values = _samples_of(found)
        except (KeyError, TypeError, ValueError):
            raise self._malformed() from None
        if any(isinstance(text, dict | list) or text is _TAKEN for text in labels.values()):
            raise self._malformed()
        texts = {label: str(text) for label, text in labels.items() if text is not None}
        self._series += [self._samples.number(texts)] * len(values)
        self._times += times
        self._values += values
        return _TAKEN

    def flush(self) -> None:
        try:
            times = pl.Series([float(time) for time in self._times], dtype=pl.Float64)
            numbers = list(map(_number, self._values))
        except (TypeError, ValueError, OverflowError):
            raise self._malformed() from None
        self._samples.add(
            self._name,
            pl.Series(self._series, dtype=pl.UInt32),
            microseconds(self._name, times, self._unit),
            pl.Series(numbers, dtype=pl.Float64),
        )
        self._series = []
        self._times = []
        self._values = []

    def _malformed(self) -> InputError:
        return InputError(
            f"{self._name} has a series whose labels are not text, or whose samples are not "
            "pairs of a time and a number: export it again"
        )


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError):
        if str(value).strip().lower() in NULL_WORDS:
            return None
        raise


def _samples_of(series: dict[str, Any]) -> tuple[list[Any], list[Any]]:
    if "timestamps" in series:
        times = series["timestamps"]
        values = series["values"]
        if not (isinstance(times, list) and isinstance(values, list) and len(times) == len(values)):
            raise ValueError
        return times, values
    pairs = [series["value"]] if "value" in series else series.get("values", [])
    if set(map(type, pairs)) - {list}:
        raise ValueError
    return [time for time, _ in pairs], [value for _, value in pairs]
