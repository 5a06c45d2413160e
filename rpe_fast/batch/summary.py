"""What a run did: counts that add up over batches and workers, and the closing summary."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpe_fast.columns import Columns
from rpe_fast.support.terminal import first_few, plain

EXAMPLES = 3
_UNSCORED = {
    "warmup": "in a series' warm-up",
    "missing": "with no value",
    "no_time": "with no time",
    "stale": "not newer than the state",
}
_NOTED = {
    "repeated": "rows repeat a timestamp",
    "reordered": "rows were out of time order",
    "absent": "steps have no row",
}


@dataclass(frozen=True)
class Tally:
    """Counts for some rows. `Tally()` is none, and `+` joins two."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=dict)
    series: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    """A hash of each series' id, in order, so that one that spans batches counts once."""

    def __add__(self, other: "Tally") -> "Tally":
        examples = {
            kind: list(dict.fromkeys(self.examples.get(kind, []) + other.examples.get(kind, [])))
            for kind in self.examples | other.examples
        }
        few = {kind: names[:EXAMPLES] for kind, names in examples.items()}
        return Tally(self.counts + other.counts, few, _union(self.series, other.series))


def _union(left: NDArray[np.uint64], right: NDArray[np.uint64]) -> NDArray[np.uint64]:
    if not left.size or not right.size:
        return left if left.size else right
    both = np.sort(np.concatenate([left, right]), kind="stable")  # a merge of two sorted runs
    return np.compress(np.append(True, both[1:] != both[:-1]), both)


@dataclass(frozen=True)
class Summary:
    """What a run did. `score_file` returns it, and `rpe-fast score --json` prints its fields.

    With several value columns, each is a series and has its own points. `str` gives the text that
    the command prints.

    Attributes:
        series, rows: How many were written.
        scored, flagged: The points with a score, and those over the threshold.
        unscored: The points with no score, by status: `warmup`, `missing`, `no_time` and `stale`.
        repeated: Rows with the time of an earlier row of their series.
        reordered: Rows that came after a later row of their series.
        absent: Steps with no row, outside closed hours.
        examples: Up to three of the series behind each count.
        columns: The `ids`, `time` and `values` that were used.
        seconds, rows_per_second: From the start of the job, without Python's own start-up.
        state: What became of the state, or None if the run had none.
        left_out: The columns that look like metrics and were not scored.

    Example:
        >>> import pathlib, tempfile, rpe_fast
        >>> with tempfile.TemporaryDirectory() as name:
        ...     source = pathlib.Path(name, "in.csv")
        ...     _ = source.write_text("time,value\\n1,5.0\\n2,NA\\n3,4.9\\n")
        ...     summary = rpe_fast.score_file(source, pathlib.Path(name, "out.parquet"))
        >>> summary.rows, summary.unscored["missing"]
        (3, 1)
    """

    series: int
    rows: int
    scored: int
    flagged: int
    unscored: dict[str, int]
    repeated: int
    reordered: int
    absent: int
    examples: dict[str, list[str]]
    columns: dict[str, Any]
    seconds: float
    rows_per_second: float
    state: dict[str, Any] | None = None
    left_out: list[str] = field(default_factory=list)

    @classmethod
    def from_tally(
        cls, tally: Tally, columns: Columns, seconds: float, state: dict[str, Any] | None = None
    ) -> "Summary":
        """The summary of a run that took `seconds`."""
        counts = tally.counts
        return cls(
            series=len(tally.series) * len(columns.values),
            rows=counts["rows"],
            scored=counts["ok"],
            flagged=counts["flagged"],
            unscored={status: counts[status] for status in _UNSCORED},
            repeated=counts["repeated"],
            reordered=counts["reordered"],
            absent=counts["absent"],
            examples=tally.examples,
            columns={"ids": list(columns.ids), "time": columns.time, "values": [*columns.values]},
            seconds=seconds,
            rows_per_second=counts["rows"] / seconds if seconds > 0 else 0.0,
            state=state,
            left_out=list(columns.left_out),
        )

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return asdict(self)

    def __str__(self) -> str:
        ids = self.columns["ids"]
        time = self.columns["time"]
        values = self.columns["values"]
        lines = [
            f"{self.rows:,} rows in {self.series:,} series, in {self.seconds:.2f} s "
            f"({self.rows_per_second:,.0f} rows a second)",
            f"  id: {', '.join(ids) or 'none (one series)'}; time: {time or 'none (row order)'}; "
            f"value: {first_few(values, 5)}",
            f"  {self.scored:,} scored, {self.flagged:,} flagged{self._such_as('flagged')}",
        ]
        if self.left_out:
            lines.append(f"  not scored: {first_few(self.left_out, 20)} (choose with --value)")
        for status, why in _UNSCORED.items():
            if count := self.unscored[status]:
                lines.append(f"  {count:,} unscored, {why} ({status}){self._such_as(status)}")
        for kind, what in _NOTED.items():
            if count := getattr(self, kind):
                lines.append(f"  {count:,} {what}{self._such_as(kind)}")
        if self.state:
            facts = (f"{name.replace('_', ' ')}: {fact}" for name, fact in self.state.items())
            lines.append(f"  state: {', '.join(facts)}")
        elif self.unscored["warmup"] and not self.scored:
            lines.append("  No series outlasts its warm-up: check --id, or lower --warmup.")
        return "\n".join(plain(line) for line in lines)

    def _such_as(self, kind: str) -> str:
        names = self.examples.get(kind)
        return f", such as in {'; '.join(names)}" if names else ""
