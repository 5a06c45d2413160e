"""Counters and gauges in one run."""

import numpy as np
import polars as pl
import pytest

import rpe_fast
from rpe_fast.columns import RESULTS
from tests.io.exports import write
from tests.io.metrics import assert_same_results, fleet

GAUGES = fleet(["load", "heat_total"], 140)
TOTALS = fleet(["requests_total", "bytes"], 140).with_columns(
    (pl.col("value") + 5).cum_sum().over("series")
)
ORDER = np.argsort(np.arange(560) % 140, kind="stable")
MIXED = pl.concat([GAUGES, TOTALS])[ORDER]
PATTERNS = "req*_total, series=bytes"


@pytest.fixture(scope="module")
def apart():
    return pl.concat([rpe_fast.score(GAUGES), rpe_fast.score(TOTALS, counter=True)])[ORDER]


def test_each_kind_is_scored_as_if_alone(apart, caplog):
    assert_same_results(rpe_fast.score(MIXED, counters=PATTERNS), apart)
    labelled = MIXED.select("timestamp", "value", tags=pl.struct("series"))
    assert_same_results(rpe_fast.score(labelled, counters=PATTERNS.split(",")), apart)
    assert not caplog.text
    ranks = rpe_fast.inspect(MIXED, counters=PATTERNS)["explained"]
    alone = [rpe_fast.inspect(GAUGES), rpe_fast.inspect(TOTALS, counter=True)]
    assert ranks.equals(pl.concat(alone)["explained"])


@pytest.mark.parametrize("flags", [[], ["--lateness", "2h"]])
def test_both_kinds_carry_on_in_one_state(flags, apart, scored, tmp_path):
    for rows in (slice(0, 441), slice(441, 442), slice(442, 443), slice(443, 560)):
        MIXED[rows].write_parquet(path := tmp_path / "in.parquet")
        result = scored(path, "--state", tmp_path / "state", "--counters", PATTERNS, *flags)
        assert result["score"].equals(apart[rows]["score"])


def test_a_pattern_names_columns_of_a_wide_table(apart):
    wide = MIXED.pivot("series", index="timestamp", values="value")
    result = rpe_fast.score(wide, counters="requests_total,bytes")
    for name in wide.columns[1:]:
        own = result.rename({f"{name}_{result}": result for result in RESULTS})
        assert_same_results(own, apart.filter(series=name))


def test_a_total_that_only_rises_is_pointed_out_with_its_flag(caplog):
    rpe_fast.score(MIXED)
    assert "such as 'requests_total' were" in caplog.text and "--counters '*_total'" in caplog.text
    caplog.clear()
    rpe_fast.score(TOTALS, counter=True)
    assert not caplog.text
    rpe_fast.score(GAUGES, counters="typo")
    assert "'typo' names no series" in caplog.text


def test_the_counters_that_a_format_declares_are_pointed_out(command, tmp_path):
    types = "# TYPE sent counter\n# TYPE wait summary\n# TYPE load gauge\n"
    names = ["sent", "wait", "wait_sum", "load"]
    path = write(tmp_path / "in.om", types + "".join(f"{n} 1 1700000000\n" for n in names))
    assert "--counters sent,wait_sum to" in command(path).errors
    assert "counters" not in command(path, "--counters", "sent,wait_sum").errors
