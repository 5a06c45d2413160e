"""Events that coincide are grouped and named. Those that meet by chance are not."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rpe_fast import incidents
from rpe_fast.cli import run
from rpe_fast.columns import Columns
from rpe_fast.support.terminal import plain
from tests.analysis.made import ODD_NAMES, hour, made, saved, shuffled

HOST, ROW = pl.col("host"), pl.col("row")
REGION = pl.format("eu-{}", HOST % 5)
SERVICE = pl.format("svc{}", HOST // 5 % 4)


def fleet(hosts, rows, spikes, seed=0, outage=None):
    """Hosts at a level of 100, with a share of rows that spike, and an outage of a quarter."""
    rng = np.random.default_rng(seed)
    frame = pl.DataFrame(
        {"host": np.repeat(np.arange(hosts), rows), "row": np.tile(np.arange(rows), hosts)}
    )
    residual = pl.lit(pl.Series(np.where(rng.random(len(frame)) < spikes, 60.0, 0.0)))
    if outage is not None:
        residual = pl.when(outage).then(-25.0).otherwise(residual)
    return frame.select(
        series=pl.format("h{}", HOST),
        timestamp=hour(0) + pl.duration(minutes=5 * ROW),
        value=100 + residual,
        region=REGION,
        service=SERVICE,
        residual=residual,
        expected=100.0,
        score=residual.abs() / 3,
        is_anomaly=residual != 0,
    )


def groups(frame, **keywords):
    return incidents(frame, id="series", **keywords).filter(pl.col("series_count") > 1)


DURING = ROW.is_between(169, 175)
OUTAGE = fleet(150, 300, 0, outage=DURING & (REGION == "eu-2") & (HOST >= 15))


def test_an_outage_says_what_its_series_share():
    found = incidents(OUTAGE)
    assert found.columns[:6] == ["start", "end", "severity", "series_count", "shared", "examples"]
    (incident,) = found.to_dicts()
    assert incident["summary"] == "27 of 30 in region=eu-2, down 25%, 2026-03-28 14:05 to 14:35"
    assert (incident["series_count"], incident["duration"], incident["change"]) == (27, 1800, -0.25)
    assert set(incident["members"]) == set(OUTAGE.filter("is_anomaly")["series"])
    assert len(incident["examples"]) == 3
    assert isinstance(incidents(OUTAGE.to_pandas()), pd.DataFrame)


@pytest.mark.parametrize(
    ("hit", "shared", "count"),
    [
        (REGION == "eu-2", "region=eu-2", 80),
        ((REGION == "eu-2") & (SERVICE == "svc1"), "region=eu-2, service=svc1", 20),
        (REGION.is_in(["eu-0", "eu-3"]), "region=eu-0|eu-3", 160),
        (HOST % 7 == 0, "", 58),
        (HOST >= 0, "", 400),
    ],
)
def test_an_outage_comes_first_among_spikes_though_its_series_fall_one_by_one(hit, shared, count):
    frame = fleet(400, 400, 0.002, outage=hit & ROW.is_between(200 + HOST % 3, 220))
    found = incidents(frame, id="series")
    assert (found["shared"][0], found["direction"][0]) == (shared, "down")
    assert count <= found["series_count"][0] <= count + 8
    assert found["series_count"][1:].max() == 1
    assert_frame_equal(incidents(shuffled(frame), id="series", limit=5), found.head(5))


@pytest.mark.parametrize(
    ("hosts", "rows", "spikes"), [(20, 500, 0.002), (200, 300, 0.01), (200, 1, 0.004)]
)
def test_independent_spikes_are_seldom_grouped(hosts, rows, spikes):
    assert sum(len(groups(fleet(hosts, rows, spikes, seed))) > 0 for seed in range(20)) <= 1


def test_chance_coincidences_among_10_000_series_are_not_grouped():
    frame = fleet(10_000, 60, 0.005, outage=(HOST % 20 == 7) & (HOST < 2000) & (ROW == 30))
    assert groups(frame)["shared"].to_list() == ["region=eu-2, service=svc1"]


def test_series_that_only_run_at_the_same_time_are_not_grouped():
    frame = fleet(300, 1000, 0.02)
    assert groups(
        frame.filter((pl.col("series") == "h0") | (pl.col("timestamp") > hour(80)))
    ).is_empty()


def test_an_increment_of_one_row_is_grouped():
    frame = OUTAGE.filter(pl.col("timestamp") == pl.col("timestamp").filter("is_anomaly").min())
    assert groups(frame).select("series_count", "shared").rows() == [(27, "region=eu-2")]


def test_series_that_flap_or_go_silent_make_one_incident():
    frame = fleet(
        100,
        400,
        0,
        outage=(REGION == "eu-1") & ROW.is_between(200, 230) & ((HOST < 60) | (ROW % 10 == 0)),
    )
    is_dead = pl.col("series").is_in(["h1", "h6"]) & (pl.col("timestamp") >= hour(200 / 12))
    (incident,) = incidents(frame.filter(~is_dead)).to_dicts()
    assert (incident["series_count"], incident["event_count"]) == (20, 12 + 8 * 4)


@pytest.mark.parametrize(
    ("name", "shared"),
    [
        (pl.format("{}/{}", "region", "series"), "series=eu-2/*"),
        (pl.format("prod.{}.{}", "region", "series"), "series=*.eu-2.*"),
        (pl.format('up{{host="{}",zone="{}"}}', "series", "region"), "zone=eu-2"),
        (pl.format("up,host={},zone={}", "series", "region"), "zone=eu-2"),
        (pl.struct(zone="region", host="series"), "zone=eu-2"),
        (
            pl.concat_list(pl.struct(key=pl.lit(key), value=key) for key in ("series", "region")),
            "region=eu-2",
        ),
    ],
)
def test_labels_are_found_within_an_id(name, shared, tmp_path):
    frame = OUTAGE.with_columns(series=name).drop("region")
    assert incidents(saved(frame, tmp_path / "scored.parquet"))["shared"].to_list() == [shared]


def test_metrics_and_several_ids_are_labels(tmp_path):
    results = ["value", "residual", "expected", "score", "is_anomaly"]
    calm = fleet(150, 300, 0)
    frame = OUTAGE.drop(results).hstack(
        [
            part[result].alias(name if result == "value" else f"{name}_{result}")
            for name, part in (("cpu", OUTAGE), ("disk", calm))
            for result in results
        ]
    )
    columns = Columns(("region", "series"), "timestamp", ("cpu", "disk"))
    found = incidents(saved(frame, tmp_path / "scored.parquet", columns))
    assert found["shared"].to_list() == ["region=eu-2, metric=cpu"]


def test_a_column_that_changes_within_series_is_no_label():
    frame = OUTAGE.drop("region").with_columns(known=pl.col("is_anomaly").cast(pl.Int8))
    assert incidents(frame, id="series")["shared"].to_list() == [""]


def test_filters_keep_an_incident_whole():
    frame = fleet(100, 300, 0, outage=(REGION == "eu-2") & ROW.is_between(120, 125 + HOST))
    assert incidents(frame, since=hour(17))["series_count"].to_list() == [20]
    assert incidents(frame, series="h?")["series_count"].sum() == 2
    for nothing in ({"until": hour(9)}, {"threshold": 9}, {"limit": 0}):
        assert_frame_equal(incidents(frame, **nothing), incidents(frame).clear())


def test_the_command(tmp_path, capsys):
    path = saved(OUTAGE, tmp_path / "scored.parquet")
    assert run(["incidents", path]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "1 incident, from 27 events in 27 of 150 series. Worst first:",
        "",
        "severity  start             duration  change    series",
        "     128  2026-03-28 14:05     30min  down 25%  27 of 30 in region=eu-2",
    ]
    assert run(["incidents", path, "--json", "-o", str(tmp_path / "out.parquet")]) == 0
    assert json.loads(capsys.readouterr().out)[0]["shared"] == "region=eu-2"
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet"), incidents(path))


@pytest.mark.parametrize("name", ODD_NAMES)
def test_labels_are_plain_text(name, tmp_path, capsys):
    frame = made({f"h{n}": {200: 9} if n < 6 else {} for n in range(12)})
    frame = frame.with_columns(
        zone=pl.when(pl.col("is_anomaly").any().over("series")).then(pl.lit(name))
    )
    assert run(["incidents", saved(frame, tmp_path / "scored.parquet")]) == 0
    assert capsys.readouterr().out.endswith(f"6 of 6 in zone={plain(name)}\n")


def test_two_series_that_keep_spiking_together_are_grouped_each_time():
    together = dict.fromkeys(range(10, 2000, 200), 9)
    spikes = {
        f"host-{n}/{metric}": {7 * n + 300 * m: 9}
        for n in range(30)
        for m, metric in enumerate("ab")
    }
    found = groups(made(spikes | {"host-3/a": together, "host-3/b": together}, 2000))
    assert found.select("series_count", "shared").rows() == [(2, "series=host-3/*")] * 10


def test_a_series_that_flaps_alone_is_one_incident():
    found = incidents(
        made({"flapping": dict.fromkeys([100, 120, 150], 9), "twice": {200: 9, 220: 9}})
    )
    assert sorted(found.select("event_count", "series_count").rows()) == [(1, 1), (1, 1), (3, 1)]
