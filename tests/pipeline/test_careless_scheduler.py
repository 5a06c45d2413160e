"""Increments that come again, late, overlapping, corrected, misdated and with drifting columns."""

import logging
import re
from datetime import datetime

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast import InputError
from tests.pipeline.fleets import assert_same, between, hour, ordered, regular_fleet

KEY = ["series", "timestamp"]
RESULTS = ["residual", "expected", "score", "is_anomaly"]
OPTIONS = {"window": 8, "warmup": 20, "retrain_every": 7}
STAMP = pl.col("timestamp")
WILD = datetime(2099, 1, 1)
STEPS = 12


class Scheduler:
    """Plays the steps, and keeps the rows that the state should have learned from."""

    def __init__(self, folder, seed, lateness):
        self.folder, self.lateness = folder, lateness
        self.rng = np.random.default_rng(seed)
        self.truth = regular_fleet(days=2 * STEPS + 2, series=3, seed=seed)
        self.learned = self.truth.clear()
        self.newest = -1

    def pick(self):
        """A day's number, some rows to send for it, and the column that they lack."""
        rng, newest = self.rng, self.newest
        move = rng.choice([1, 1, 1, 1, 0, 0, 0, -1, -2, 2]) if newest >= 1 else 1
        number = max(newest + move, 0)
        start = 24 * number - rng.choice([0, 0, 0, 2, 7])
        rows = between(self.truth, start, 24 * number + 24)
        faults = set(np.flatnonzero(rng.random(6) < 0.17))
        if 0 in faults:  # A value that is corrected later, or is the correction.
            rows = rows.with_columns(pl.col("value") + self.one_of(rows))
        if 1 in faults:  # A row that is late.
            rows = rows.filter(~self.one_of(rows))
        if 2 in faults:
            rows = pl.concat([rows, rows.filter(self.one_of(rows)).with_columns(timestamp=WILD)])
        if 3 in faults:  # The last hour is not complete.
            rows = rows.with_columns(pl.col("value") / (1 + (hour(24 * number + 23) == STAMP)))
        rows = ordered(rows, rng.choice(["time", "shuffled"]), rng.integers(100))
        return (
            number,
            rows,
            rng.choice(["value", "series"]) if 4 in faults and newest >= 0 else None,
        )

    def one_of(self, rows):
        return pl.int_range(pl.len()) == self.rng.integers(rows.height)

    def send(self, rows, output, lacking):
        rows = rows.with_columns(load=self.rng.random(rows.height))
        rows = rows.rename({lacking: "renamed"}) if lacking else rows
        rows.write_parquet(self.folder / "in.parquet")
        files = self.folder / "in.parquet", output, self.folder / "state"
        first = {} if self.newest >= 0 else {"value": "value"}
        return rpe_fast.score_file(*files, lateness=self.lateness, **OPTIONS, **first)


def scored_rows(path):
    return pl.read_parquet(path).drop_nulls("score") if path.exists() else None


@pytest.mark.parametrize(("seed", "lateness"), list(enumerate([None, "3h"] * 5)))
def test_results_equal_a_clean_run_or_the_cause_is_named(tmp_path, caplog, seed, lateness):
    scheduler, state = Scheduler(tmp_path, seed, lateness), tmp_path / "state"
    before = scheduler.learned
    compared = 0
    for _ in range(STEPS):
        number, rows, lacking = scheduler.pick()
        path = tmp_path / f"day-{number}.parquet"
        old = scored_rows(path)
        files = [file.read_bytes() for file in (path, state) if file.exists()]
        caplog.clear()
        try:
            with caplog.at_level(logging.WARNING, "rpe_fast"):
                summary = scheduler.send(rows, path, lacking)
        except InputError as error:
            assert re.search(f"column '{lacking}'" if lacking else "stale.*--since", str(error))
            assert files == [file.read_bytes() for file in (path, state) if file.exists()]
            continue
        assert not lacking
        output = pl.read_parquet(path)

        # No scored row is lost, unless the latest day came again without it.
        if old is not None:
            again = old.join(output, KEY, suffix="_now")
            assert "stale" not in again["status_now"].cast(pl.String)
            gone = old.join(output, KEY, how="anti")
            assert gone.is_empty() or summary.state["saved"]
        stale = output.filter(status="stale")
        assert stale.is_empty() or re.search("stale.*--since", caplog.text)
        if WILD in rows["timestamp"] and summary.state["saved"]:
            assert "far in the future" in caplog.text
        if not summary.state["saved"] and not summary.state["retry"]:
            assert "stale" in caplog.text
            continue

        # The rows that were taken in have the results of one run over all that were.
        base = before if summary.state["retry"] else scheduler.learned
        fresh = not_final_in(base, rows.filter(STAMP < WILD), lateness)
        known = pl.concat([base.join(fresh, KEY, how="anti"), fresh])
        want = rpe_fast.score(known, **OPTIONS).join(fresh, KEY, how="semi")
        got = output.join(fresh, KEY, how="semi")
        assert_same(got.select(*KEY, *RESULTS), want.select(*KEY, *RESULTS), in_order=False)
        compared += got["score"].count()
        before, scheduler.learned = base, known
        scheduler.newest = max(scheduler.newest, number)
    assert compared > 200


def not_final_in(known, rows, lateness):
    """The rows that are later than their series' final ones among the `known`."""
    if lateness and known.height:
        known = known.filter(STAMP.max().dt.offset_by("-" + lateness) >= STAMP)
    last = known.group_by("series").agg(last=STAMP.max())
    later = rows.join(last, "series", how="left").filter((pl.col("last") < STAMP).fill_null(True))
    return later.drop("last")
