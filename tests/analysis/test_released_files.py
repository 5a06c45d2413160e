"""A file that version 0.1.0 scored works with every command.

It has eight generated hosts. The four of one region dip for an hour, and one other stops.
"""

from pathlib import Path

import rpe_fast
from rpe_fast.cli import run

SCORED = str(Path(__file__).parent / "scored" / "0.1.0.parquet")


def test_every_command(tmp_path):
    assert rpe_fast.events(SCORED)["kind"].to_list() == ["dip"] * 4
    found = rpe_fast.incidents(SCORED)
    assert found.select("shared", "kind").rows() == [("region=eu", "dip"), ("", "silent")]
    assert rpe_fast.evaluate(SCORED, "known", threshold=5)["f1"].to_list() == [1]
    assert len(rpe_fast.plot(SCORED, "host-0").data[4].y) == 1
    assert run(["report", SCORED, "-o", str(tmp_path / "report.html")]) == 0
