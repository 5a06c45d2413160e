"""How well `incidents` groups events: in generated fleets, and on the Server Machine Dataset.

    python -m benchmarks.incidents

Each generated fleet is the demo's, scored with the defaults. It has a spike in a third of its
series, and either nothing else or an hour's outage in one region or service.
"""

import click
import numpy as np
import polars as pl

import rpe_fast
from benchmarks.data import data_folder
from rpe_fast.analysis.measures import runs
from rpe_fast.demo.fleet import DAY, HOUR, healthy_fleet
from rpe_fast.support.terminal import table

_SERIES = 192
_DAYS = 21


def generated(seed: int, has_outage: bool) -> tuple[pl.DataFrame, str]:
    """The incidents of a fleet's last week, and the label of its outage."""
    rng = np.random.default_rng(seed)
    length = _DAYS * DAY
    fleet = healthy_fleet(rng, _SERIES, length)
    judged = length - 7 * DAY
    spiking = rng.choice(_SERIES, _SERIES // 3, replace=False)
    fleet.values[spiking, rng.integers(judged, length, len(spiking))] *= rng.uniform(
        2, 5, len(spiking)
    )
    name = str(rng.choice(["region", "service"]))
    value = str(rng.choice(fleet.labels[name]))
    if has_outage:
        is_hit = (fleet.labels[name] == value) & (fleet.labels["metric"] == "requests")
        for series in is_hit.arg_true():
            start = judged + (seed * 997) % (6 * DAY) + rng.integers(3)
            fleet.values[series, start : start + HOUR] *= 0.6
    rows = fleet.table()
    found = rpe_fast.incidents(rpe_fast.score(rows), since=rows["timestamp"][judged * _SERIES])
    return found, f"{name}={value}"


def server_machines() -> list[list[str]]:
    """For events and for incidents: how many there are, and how many labelled incidents they find.

    A labelled incident is a run of times at which any metric of a machine is labelled. It is found
    by what overlaps it and has a series of that machine.
    """
    ids = pl.col("series").str.split_exact("/", 1).struct.rename_fields(["machine", "metric"])
    frame = pl.read_parquet(data_folder() / "smd.parquet").with_columns(ids).unnest("series")
    scored = rpe_fast.score(frame, id=["machine", "metric"])
    labelled = []
    for (machine,), rows in frame.group_by("machine"):
        marks = rows.group_by("timestamp").agg(pl.col("label").max()).sort("timestamp")
        own = runs(marks["label"], [0, len(marks)])
        times = marks["timestamp"]
        labelled.append(
            pl.DataFrame(
                {"machine": machine, "first": times[own.starts], "last": times[own.stops - 1]}
            )
        )
    known = pl.concat(labelled).with_row_index("known")
    events = rpe_fast.events(scored).with_columns(pl.concat_list("machine"))
    incidents = rpe_fast.incidents(scored).with_columns(
        machine=pl.col("members").list.eval(pl.element().str.split(" / ").list.first())
    )
    lists = {
        "events": events,
        "incidents": incidents,
        "incidents of several series": incidents.filter(pl.col("series_count") > 1),
        "100 worst events": events.head(100),
        "100 worst incidents": incidents.head(100),
    }
    lines = []
    for name, found in lists.items():
        pairs = found.select("machine", "start", "end").explode("machine").join(known, on="machine")
        hits = pairs.filter(pl.col("start") <= pl.col("last"), pl.col("end") >= pl.col("first"))
        lines.append([name, f"{len(found):,}", f"{hits['known'].n_unique()} of {len(known)}"])
    return lines


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--draws", default=20, help="Generated fleets of each kind.")
def main(draws: int) -> None:
    named = grouped = 0
    for seed in range(draws):
        found, label = generated(seed, has_outage=True)
        named += label in found["shared"][0].split(", ")
        found, _ = generated(draws + seed, has_outage=False)
        grouped += bool((found["series_count"] > 1).any())
    click.echo(f"The outage is the first incident, with its label, in {named} of {draws} fleets.")
    click.echo(f"Independent spikes give a group in {grouped} of {draws} fleets.\n")
    if (data_folder() / "smd.parquet").exists():
        header = ["smd", "count", "labelled incidents found"]
        click.echo(table(header, server_machines(), right=header[1:]))
    else:
        click.echo(f"smd.parquet is not in {data_folder()}: set RPE_FAST_DATA.")


if __name__ == "__main__":
    main()
