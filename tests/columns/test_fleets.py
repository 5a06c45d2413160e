"""Ids, shapes of table, finding the columns, and the summary."""

from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import rpe_fast
from rpe_fast import InputError
from rpe_fast.columns import RESULTS, find_columns
from rpe_fast.columns.roles import MAX_COLUMNS
from tests.io.metrics import assert_same_results, clock, fleet, one_series, sine

FLEET = fleet().sort("timestamp", maintain_order=True)
WHICH = FLEET["series"].replace_strict({"a": 0, "b": 1, "c": 2})


def test_each_series_is_scored_as_if_alone():
    result = rpe_fast.score(FLEET)
    for seed, name in enumerate("abc"):
        assert_same_results(result.filter(series=name), rpe_fast.score(one_series(330, seed)))


def test_a_series_of_one_row_among_two_thousand_is_in_its_warm_up():
    ids = np.append(np.repeat(np.arange(2000), 105), 2000)
    result = rpe_fast.score(pl.DataFrame({"series": ids, "value": sine(len(ids))}))
    assert result.row(-1)[2:] == (None, None, None, False, "warmup")
    assert result["residual"].count() == 2000 * (105 - 21)


def test_no_rows_give_an_empty_output_with_the_right_columns(command, tmp_path):
    FLEET.clear().write_parquet(tmp_path / "empty.parquet")
    result = command(tmp_path / "empty.parquet")
    assert (result.summary["rows"], result.summary["series"]) == (0, 0)
    for empty in (result.frame, rpe_fast.score(FLEET.clear())):
        assert_frame_equal(empty, rpe_fast.score(FLEET).clear())


IDS = {
    "text with null": pl.Series(["null", None, ""]),
    "text that differs slightly": pl.Series(["a", "A", "a "]),
    "small integers": pl.Series([-128, 127, None], dtype=pl.Int8),
    "far integers": pl.Series([-(2**63), 2**63 - 1, 0]),
    "near large integers": pl.Series([2**64 - 1, 2**64 - 2, None], dtype=pl.UInt64),
    "wide integers": pl.Series([-(2**100), 1 - 2**100, None], dtype=pl.Int128),
    "floats": pl.Series([0.5, float("nan"), None]),
    "decimals": pl.Series([Decimal("1.10"), Decimal("1.11"), None]),
    "truth": pl.Series([True, False, None]),
    "dates": pl.Series([date(1900, 1, 1), date(2024, 1, 1), None]),
    "bytes": pl.Series([b"\xff", b"", None]),
    "categories": pl.Series(["x", None, "y"], dtype=pl.Categorical),
    "own categories": pl.Series(["x", "w", "y"], dtype=pl.Categorical("hosts")),
    "enum": pl.Series(["z", "x", None], dtype=pl.Enum(["x", "unused", "z"])),
    "lists": pl.Series([["a", "b"], ["a"], []]),
    "structs": pl.Series([{"a": 1, "b": "x"}, {"a": 1, "b": None}, {"a": 2, "b": "x"}]),
}


@pytest.mark.parametrize("kind", IDS)
def test_ids_of_any_type_are_grouped_rightly_and_returned_as_they_came(kind, scored, tmp_path):
    frame = FLEET.with_columns(series=IDS[kind].gather(WHICH))
    frame.write_parquet(tmp_path / "ids.parquet")
    for result in (rpe_fast.score(frame), scored(tmp_path / "ids.parquet")):
        assert_same_results(result, rpe_fast.score(FLEET))
        assert_frame_equal(result.select(frame.columns), frame)


def test_several_id_columns_are_never_run_together():
    parts = pl.DataFrame({"host": ["ab", "a", "ab"], "disk": ["c", "bc", None], "port": [1, 1, 1]})
    frame = FLEET.drop("series").hstack(parts[WHICH])
    assert_same_results(rpe_fast.score(frame, id=parts.columns), rpe_fast.score(FLEET))


def test_an_id_that_is_always_null_is_one_series():
    frame = one_series().with_columns(series=None)
    assert_same_results(rpe_fast.score(frame), rpe_fast.score(one_series()))


def test_each_value_column_is_its_own_series(command, tmp_path):
    wide = FLEET.rename({"value": "cpu"}).with_columns(disk=sine(990, 7, 72) * 100)
    wide[500, "disk"] = None
    wide.write_parquet(tmp_path / "wide.parquet")
    result = command(tmp_path / "wide.parquet", "--value", "cpu", "--value", "disk")
    assert result.frame.columns[4:] == [f"{v}_{r}" for v in ("cpu", "disk") for r in RESULTS]
    for value in ("cpu", "disk"):
        own = result.frame.rename({f"{value}_{name}": name for name in RESULTS})
        assert_same_results(own, rpe_fast.score(wide, value=value))
    assert result.summary["series"] == 6
    assert result.summary["examples"]["missing"] == ["c (disk)"]


@pytest.mark.parametrize("options", [{}, {"calibration": "evt"}, {"counter": True}])
def test_value_columns_scored_together_carry_on_as_if_alone(options, tmp_path):
    wide = FLEET.with_columns(disk=sine(990, 7, 72), fans=sine(990, 8, 15))[3:].reverse()
    wide[5, "timestamp"] = None
    wide[400:].write_parquet(tmp_path / "old.parquet")
    wide[:500].write_parquet(tmp_path / "new.parquet")

    def after_two_runs(name, value):
        for source in ("old", "new"):
            paths = tmp_path / f"{source}.parquet", tmp_path / "out.parquet"
            rpe_fast.score_file(*paths, value=value, state=tmp_path / name, **options)
        return pl.read_parquet(tmp_path / "out.parquet")

    names = ["value", "disk", "fans"]
    together = after_two_runs("all", names)
    for name in names:
        own = together.rename({f"{name}_{result}": result for result in RESULTS})
        assert_same_results(own, after_two_runs(name, name))


def named(*names):
    return FLEET.rename(dict(zip(FLEET.columns, names, strict=True)))


@pytest.mark.parametrize(
    "frame",
    [
        named("unique_id", "ds", "y"),
        named("ID", "Time", "VALUE").with_columns(label=0, note=pl.lit("x")),
        named("host", "at", "load"),
        named("host", "at", "load").with_row_index("__index_level_0__"),
        named("host", "at", "load").cast({"at": pl.String, "load": pl.String}),
        named("host", "ts", "load").with_columns(pl.col("ts").dt.epoch("s")),
        named("host", "at", "load").with_columns(day=pl.col("at").dt.date()),
        named("host", "at", "load").with_columns(request=pl.format("r{}", pl.row_index())),
        named("a b", "", "a`b'c"),
        named("^h.*$", "^t$", "^y$"),
        FLEET.hstack([WHICH.alias("^s.*$")]),
    ],
)
def test_columns_are_found_by_name_or_else_by_type(frame):
    assert_same_results(rpe_fast.score(frame), rpe_fast.score(FLEET))


def test_no_id_is_one_series_and_no_time_is_row_order():
    values = one_series()["value"]
    expected = rpe_fast.residuals(values.to_numpy())
    remarks = pl.Series(["fine", "busy", "fine"] * 200)
    for frame, names in [
        (values.to_frame(), {}),
        (one_series().with_columns(remarks), {}),
        (one_series().with_columns(label=remarks.sort()), {}),
        (one_series().with_columns(clock(600).reverse(), series=remarks), {"id": "", "time": ""}),
    ]:
        result = rpe_fast.score(frame, step="rows", **names)
        np.testing.assert_array_equal(result["residual"], expected)


@pytest.mark.parametrize(
    ("frame", "names", "message"),
    [
        (named("series", "at", "cpu").with_columns(disk=1), {}, "'cpu', 'disk'.*--value"),
        (named("host", "at", "y").with_columns(rack=pl.col("host")), {}, "'host', 'rack'.*--id"),
        (named("id", "at", "y").with_columns(end=pl.col("at")), {}, "'at', 'end'.*--time"),
        (FLEET.drop("value"), {}, "no column of numbers"),
        (FLEET, {"value": "valeu"}, "did you mean 'value'"),
        (FLEET, {"id": "value", "value": "value"}, "named twice"),
        (FLEET, {"time": ["timestamp", "series"]}, "takes one column"),
        (FLEET.with_columns(status=200), {}, "already has 'status'.*--prefix"),
        (pl.DataFrame(np.zeros((1, MAX_COLUMNS + 1))), {}, "over the limit of 10,000"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_fix(frame, names, message):
    with pytest.raises(InputError, match=message):
        rpe_fast.score(frame, **names)


def test_a_prefix_settles_a_clash():
    again = rpe_fast.score(rpe_fast.score(FLEET), prefix="rpe_")
    assert again["rpe_residual"].equals(again["residual"])


def test_an_id_that_first_changes_after_the_sample_is_found():
    frame = fleet("ab", 12_000).rename({"series": "host"})
    assert find_columns(frame.lazy()).ids == ("host",)


def test_an_id_is_found_in_a_fleet_larger_than_the_sample():
    frame = pl.select(at=clock(60_000), host=pl.format("h{}", pl.int_range(60_000) % 20_000), y=1)
    assert find_columns(frame.lazy()).ids == ("host",)


def test_the_summary_counts_every_oddity_and_names_its_series(command, tmp_path):
    holes, doubled, late, gappy, untimed = fleet("vwxyz").partition_by("series")
    holes[[5, 200, 201], "value"] = None
    untimed[7, "timestamp"] = None
    gappy[320, "value"] += 3
    parts = [holes, doubled, doubled[-2:], late[4:], late[:4], gappy[:200], gappy[205:], untimed]
    pl.concat(parts).write_parquet(tmp_path / "odd.parquet")
    result = command(tmp_path / "odd.parquet")
    summary, statuses = result.summary, result.frame["status"]
    assert (summary["series"], summary["rows"]) == (5, 1647)
    assert (summary["repeated"], summary["absent"]) == (2, 6)
    assert summary["unscored"] == {name: (statuses == name).sum() for name in summary["unscored"]}
    assert (summary["unscored"]["missing"], summary["unscored"]["no_time"]) == (3, 1)
    assert summary["scored"] + sum(summary["unscored"].values()) == 1647
    assert summary["flagged"] == result.frame["is_anomaly"].sum() > 0
    assert summary["reordered"] == 5 and summary["examples"]["reordered"] == ["w", "x"]
    named = {"missing": ["v"], "repeated": ["w"], "absent": ["y", "z"], "no_time": ["z"]}
    assert named.items() <= summary["examples"].items()
    text = str(rpe_fast.score_file(tmp_path / "odd.parquet", tmp_path / "out.parquet"))
    assert "3 unscored, with no value (missing), such as in v" in text
    assert "2 rows repeat a timestamp, such as in w" in text


def test_a_text_that_never_changes_is_no_rival_for_the_id():
    rows = pl.int_range(12_000)
    frame = pl.select(
        host=pl.format("h{}", rows % 2), site=pl.lit("north"), time=rows // 2, value=rows.sin()
    )
    assert rpe_fast.score(frame).equals(rpe_fast.score(frame, id="host"))
    with pytest.raises(rpe_fast.InputError, match="any of 'host', 'site'"):
        rpe_fast.score(frame.with_columns(site=pl.when(rows < 11_000).then("site")))
