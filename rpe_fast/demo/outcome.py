"""What scoring found and missed of the demo's anomalies."""

import polars as pl

from rpe_fast.demo.fleet import DAY, START, STEP
from rpe_fast.demo.planting import Anomaly
from rpe_fast.support.terminal import counted, table

_FIRST_DAYS = 2


def outcome_text(scored: pl.LazyFrame, anomalies: list[Anomaly], silent: set[str]) -> str:
    """A count and a table. `silent` names the series that were reported as silent.

    An anomaly is found if any of its rows is flagged. Any other flagged row is a false flag.
    """
    planted = pl.col("planted")
    is_flagged = pl.col("is_anomaly")
    counts = scored.group_by(planted).agg(
        rows=pl.len(),
        scored=pl.col("score").count(),
        flagged=is_flagged.sum(),
        early=(is_flagged & (pl.col("timestamp") < START + STEP * DAY * _FIRST_DAYS)).sum(),
        first=pl.when(is_flagged).then("timestamp").min(),
    )
    by_number = counts.collect().rows_by_key("planted", named=True, unique=True)
    lines = []
    for number, anomaly in enumerate(anomalies, 1):
        start = START + STEP * anomaly.start
        result = "MISSED"
        if anomaly.is_silence:
            result = "found, as a silence" if silent.intersection(anomaly.series) else result
        elif (own := by_number[number])["flagged"]:
            minutes = (own["first"] - start).total_seconds() / 60
            delay = f"after {minutes:.0f} min" if minutes else "at once"
            result = f"found {delay}; {own['flagged']:,} of {counted(own['rows'], 'row')} flagged"
        where = anomaly.series[0] if len(anomaly.series) == 1 else f"{len(anomaly.series):,} series"
        lines.append([anomaly.name, f"{start:%a %d %H:%M}", where, result])
    found = sum(line[-1] != "MISSED" for line in lines)
    ordinary = by_number[None]
    learning = (
        f"\n{ordinary['early']:,} of those are in the first {_FIRST_DAYS} days, before the daily "
        "pattern and the nightly jobs have been learned."
    )
    return (
        f"Found {found} of {len(anomalies)} planted anomalies, with "
        f"{counted(ordinary['flagged'], 'false flag')} in {ordinary['scored']:,} ordinary rows."
        + (learning if ordinary["early"] else "")
        + "\n\n"
        + table(["planted", "start", "in", "result"], lines)
    )
