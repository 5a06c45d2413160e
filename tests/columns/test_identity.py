"""Series are never merged, split or dropped in silence."""

from datetime import timedelta

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rpe_fast
from rpe_fast import InputError
from rpe_fast.columns import RESULTS, find_columns, interleaving
from rpe_fast.columns.labels import label_pairs
from tests.io.metrics import START, assert_same_results, clock, fleet, one_series, sine

HOSTS, COUNT = 20, 130


def scraped(offsets, count=COUNT, levels=10):
    """Hosts that are each scraped once a minute at their own offset, with one spike in host 1."""
    parts = []
    for host, offset in enumerate(offsets):
        values = levels * host + sine(count, host)
        values[count - 5] += 0.8 * (host == 1)
        times = clock(count, timedelta(minutes=1), START + timedelta(seconds=float(offset)))
        parts.append(pl.DataFrame({"timestamp": times, "host": host, "value": values}))
    return pl.concat(parts).sort("timestamp")


UNEVEN = scraped(np.random.default_rng(0).choice(60, HOSTS, replace=False))
EVEN = scraped(3 * np.arange(HOSTS))
RIGHT = rpe_fast.score(UNEVEN, id="host")


def maps(hosts):
    """Labels whose order changes from row to row."""
    pairs = ([("host", f"h{host}"), ("dc", "eu")] for host in hosts)
    turned = [own[:: 1 if at % 3 else -1] for at, own in enumerate(pairs)]
    return pa.array(turned, pa.map_(pa.string(), pa.string()))


def tagged(frame, kind="map"):
    structs = pa.array([{"host": f"h{host}", "dc": "eu"} for host in frame["host"]])
    table = frame.select("timestamp", name=pl.lit("cpu"), value="value").to_arrow()
    return table.add_column(2, "tags", maps(frame["host"]) if kind == "map" else structs)


@pytest.mark.parametrize("kind", ["map", "struct"])
def test_labels_are_part_of_the_id_in_files_and_frames(kind, command, tmp_path):
    table = tagged(UNEVEN, kind)
    pq.write_table(table, tmp_path / "in.parquet")
    result = command(tmp_path / "in.parquet")
    assert (result.summary["series"], result.summary["columns"]["ids"]) == (20, ["name", "tags"])
    assert result.frame["tags"].to_list() == pl.Series(table["tags"]).to_list()
    assert_same_results(result.frame, RIGHT)
    for frame in (table, pl.DataFrame(table), table.to_pandas()):
        scores = np.asarray(rpe_fast.score(frame)["score"], float)
        np.testing.assert_array_equal(scores, RIGHT["score"].to_numpy())
    events = rpe_fast.events(result.frame)
    assert dict(label_pairs(events["tags"].to_list()[0]))["host"] == "h1"
    assert events.height == rpe_fast.events(RIGHT, id="host").height
    assert rpe_fast.inspect(tmp_path / "in.parquet").height == HOSTS


def test_labels_in_any_order_carry_on_in_a_state_and_in_little_memory(small_budget, tmp_path):
    output = tmp_path / "out.parquet"
    for rows in (UNEVEN[:2300], UNEVEN[2300:]):
        pq.write_table(tagged(rows.reverse()), tmp_path / "in.parquet")
        with small_budget(600_000):
            summary = rpe_fast.score_file(tmp_path / "in.parquet", output, tmp_path / "state")
        assert summary.series == HOSTS
    assert_same_results(pl.read_parquet(output).reverse(), RIGHT[2300:])


def test_the_gauge_table_of_opentelemetry_needs_no_flags():
    rows = UNEVEN.height
    table = pa.table(
        {
            "ResourceAttributes": maps(UNEVEN["host"] // 2),
            "ScopeName": ["hostmetrics"] * rows,
            "ServiceName": ["shop"] * rows,
            "MetricName": ["system.load"] * rows,
            "MetricUnit": ["1"] * rows,
            "Attributes": maps(UNEVEN["host"] % 2),
            "StartTimeUnix": [START] * rows,
            "TimeUnix": UNEVEN["timestamp"].to_arrow(),
            "Value": UNEVEN["value"].to_arrow(),
            "Flags": [0] * rows,
        }
    )
    assert_same_results(rpe_fast.score(pl.DataFrame(table)), RIGHT)


@pytest.mark.parametrize("order", ["clock", "itemid"])
@pytest.mark.parametrize("frame", [UNEVEN, EVEN, scraped([0] * 5)], ids=["uneven", "even", "same"])
def test_zabbix_history_needs_no_flags(frame, order, scored, tmp_path):
    history = frame.select(
        itemid=pl.col("host") + 23_000,
        clock=pl.col("timestamp").dt.epoch("s"),
        value="value",
        ns=pl.Series(np.random.default_rng(0).integers(10**9, size=frame.height)),
    ).sort(order, maintain_order=True)
    history.write_csv(tmp_path / "history.csv")
    right = rpe_fast.score(history, id="itemid", time="clock")
    assert_same_results(scored(tmp_path / "history.csv"), right)


@pytest.mark.parametrize("frame", [UNEVEN, EVEN, scraped([0, 30]), scraped([0, 7], levels=0)])
def test_a_column_that_tells_interleaved_series_apart_is_used_or_asked_for(frame, caplog):
    text = frame.with_columns(pl.format("h{}", "host").alias("host"))
    assert find_columns(text.lazy()).ids == ("host",)
    with pytest.raises(InputError, match=r"pass --id box$"):
        rpe_fast.score(frame.rename({"host": "box"}))
    with pytest.raises(InputError, match=r"pass --id series --id host$"):
        rpe_fast.score(text.with_columns(series=pl.lit("cpu")), id="series")
    assert find_columns(text.lazy(), id="").ids == ()
    assert "scored as one, unless you pass --id host" in caplog.text


def test_two_columns_that_only_together_tell_series_apart_are_asked_for():
    frame = scraped([0, 7, 19, 45], levels=0)
    frame = frame.with_columns(a=pl.col("host") // 2, b=pl.col("host") % 2).drop("host")
    with pytest.raises(InputError, match=r"pass --id a --id b$"):
        rpe_fast.score(frame)


def test_long_series_one_after_another_are_not_taken_for_one(monkeypatch):
    monkeypatch.setattr(interleaving, "QUICK_ROWS", 90)
    monkeypatch.setattr(interleaving, "_THOROUGH_CELLS", 3000)
    frame = scraped([0, 7, 19], 1000).sort("host", "timestamp")
    assert find_columns(frame.rename({"host": "host_id"}).lazy()).ids == ("host_id",)
    with pytest.raises(InputError, match=r"pass --id box$"):
        rpe_fast.score(frame.rename({"host": "box"}))


ROW = pl.int_range(pl.len())
TIME = pl.col("timestamp").dt


@pytest.mark.parametrize(
    "column",
    [
        TIME.hour(),
        TIME.hour().cast(pl.String),
        TIME.strftime("%a"),
        TIME.hour() // 8,
        ROW.hash() % 3,
        pl.format("w{}", ROW.hash() % 4),
        pl.when(pl.col("value") > 0).then(pl.lit("high")).otherwise(pl.lit("low")),
        (pl.col("value") * 10).round().cast(pl.Int64),
        pl.struct(request=ROW),
        pl.struct(quality=ROW.hash() % 2),
    ],
    ids=str,
)
def test_a_column_that_only_describes_rows_changes_nothing(column):
    for frame in (one_series(), fleet()):
        assert_same_results(rpe_fast.score(frame.with_columns(extra=column)), rpe_fast.score(frame))


@pytest.mark.parametrize("tags", [pl.struct(trace=ROW), pl.concat_list((ROW.hash() % 2).cast(str))])
def test_tags_that_describe_rows_split_no_series(tags):
    for frame in (one_series(), fleet().rename({"series": "host"})):
        assert_same_results(rpe_fast.score(frame.with_columns(tags=tags)), rpe_fast.score(frame))


@pytest.mark.parametrize("frame", [fleet(), UNEVEN.rename({"host": "series"}), one_series()])
def test_a_serial_key_named_id_is_no_id(frame):
    right = rpe_fast.score(frame)
    if "series" in frame:
        frame = frame.cast({"series": pl.String}).rename({"series": "host"})
    assert_same_results(rpe_fast.score(frame.with_row_index("id", 1)), right)


def test_one_row_for_each_id_of_a_fleet_is_no_serial_key():
    frame = pl.select(id=pl.int_range(200), site=pl.lit("eu"), timestamp=START, value=1.0)
    assert find_columns(frame.lazy()).ids == ("id",)


@pytest.mark.parametrize("odd", ["web\u00a01", "web 1\u00a0", "\ufeffweb 1"])
def test_an_invisible_character_makes_no_new_series(odd, command, tmp_path):
    clean = fleet(["web 1", "web 2"], 150)
    frame = clean.clone()
    frame[140, "series"] = odd
    right = rpe_fast.score(clean)
    assert_same_results(rpe_fast.score(frame), right)
    for rows in (slice(0, 140), slice(140, 141), slice(141, 150)):
        frame[rows].write_csv(tmp_path / "in.csv")
        result = command(tmp_path / "in.csv", "--state", tmp_path / "state")
        assert_same_results(result.frame, right[rows])


WIDE = pl.DataFrame(
    {"Time": clock(130), **{name: sine(130, at) for at, name in enumerate(["cpu0", "cpu1", "mem"])}}
)


def test_each_column_of_a_wide_table_is_a_series():
    result = rpe_fast.score(WIDE)
    assert result.equals(rpe_fast.score(WIDE, value=["cpu0", "cpu1", "mem"]))
    alone = rpe_fast.score(WIDE, value="mem")
    assert_same_results(result.rename({f"mem_{name}": name for name in RESULTS}), alone)


def test_a_pattern_picks_value_columns_and_the_others_are_named(command, refused, tmp_path):
    WIDE.write_csv(path := tmp_path / "wide.csv")
    summary = command(path, "--value", "cpu*").summary
    assert (summary["columns"]["values"], summary["left_out"]) == (["cpu0", "cpu1"], ["mem"])
    assert "not scored: mem" in str(rpe_fast.score_file(path, tmp_path / "o.csv", value="CPU?"))
    assert "no column of numbers matches 'disk*'" in refused(path, "--value", "disk*")
    literal = WIDE.rename({"mem": "cpu*"}).lazy()
    assert find_columns(literal, value="cpu*").values == ("cpu*",)
    long = fleet().rename({"series": "host"}).with_columns(pl.col("timestamp").dt.epoch(), disk=1)
    assert find_columns(long.lazy(), value="*").used == ["host", "timestamp", "value", "disk"]


def test_a_long_table_with_a_number_for_its_id_is_not_taken_for_a_wide_one():
    frame = scraped([0, 0]).rename({"host": "box", "value": "cpu"}).with_columns(mem=1.5)
    with pytest.raises(InputError, match=r"--id box$"):
        rpe_fast.score(frame)


def test_a_metric_that_stays_text_is_named_and_is_no_id(caplog):
    waits = pl.Series("wait", [f"{number:.2f}ms" for number in sine(130)])
    found = find_columns(WIDE.with_columns(waits).lazy())
    assert (found.ids, found.left_out) == ((), ("wait",))
    assert "left out 'wait'" in caplog.text
    errors = pl.Series("errors", ["0", "1"] * 64 + ["0", "ERR"])
    assert find_columns(WIDE.with_columns(errors).lazy()).left_out == ("errors",)


@pytest.mark.parametrize("name", [r"\\WEB\Processor(_Total)\% Time", "^a.*$", "*", "", "it's"])
@pytest.mark.parametrize("role", ["series", "timestamp", "value"])
def test_any_name_works_in_any_role(role, name, tmp_path):
    clean = fleet("ab", 130)
    frame = clean.rename({role: name})
    right = rpe_fast.score(clean)
    assert_same_results(rpe_fast.score(frame), right)
    keyword = {{"series": "id", "timestamp": "time"}.get(role, role): name}
    for rows in (slice(0, 110), slice(110, 130)):
        frame[rows].write_parquet(tmp_path / "in.parquet")
        paths = tmp_path / "in.parquet", tmp_path / "out.parquet", tmp_path / "state"
        rpe_fast.score_file(*paths, **keyword, threshold=0.01)
    assert pl.read_parquet(paths[1])["score"].equals(right["score"][110:130])
    assert rpe_fast.events(paths[1]).height > 0
    assert rpe_fast.inspect(frame).height == 2
