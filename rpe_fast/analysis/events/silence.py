"""Series that stop while the fleet goes on, and holes that are unusual for their series."""

import numpy as np
import polars as pl

from rpe_fast.analysis.events.schedule import with_schedule
from rpe_fast.analysis.events.turnover import fleet_end, turnover
from rpe_fast.analysis.scored.data import Scored
from rpe_fast.analysis.scored.holes import HOLE_STEPS, Coverage, coverages
from rpe_fast.analysis.scored.spacing import twin

# A series with fewer values has no known rhythm.
_FEWEST_VALUES = 10
# The shortest silence: three rows are absent.
_FEWEST_STEPS = 3.5
# The chance that rows dropped at random make a silence: in a fleet, and at most in one series.
_FLEET_CHANCE = 0.01
_SERIES_CHANCE = 1e-3
# To spare work, a series is passed over unless a hole has this share of what chance gives.
_WORTH_A_LOOK = 0.4
# A hole of this many times the series' rows leads to a row with a wrong time.
_STRAY_RATIO = 100
# A hole is routine if the others of at least this share of its length are many, or fill much of
# the series.
_LIKE_SHARE = 0.2
_ROUTINE_HOLES = 4
_ROUTINE_SHARE = 0.1
_VALUES_A_ROUTINE_HOLE = 5000

_SCHEMA = pl.Schema(
    {
        "series": pl.UInt32(),
        "twin": pl.UInt32(),
        "start_at": pl.Float64(),
        "end_at": pl.Float64(),
        "steps": pl.Float64(),
        "is_final": pl.Boolean(),
    }
)


def find_silences(scored: Scored, fleet: pl.DataFrame) -> pl.DataFrame:
    """The silences of the whole catalog.

    Each has its `series`, a `twin` with the same times, `start_at` and `end_at` to within
    rounding, its `steps` in open hours, and whether it `is_final`. A series that only a state knows
    has no twin.
    """
    absent = fleet.drop_nulls("last_seen")
    if absent.is_empty():
        return _from_rows(scored, fleet)
    present = fleet.filter(pl.col("rows") > 0)
    end = fleet_end(present)
    steps = (end - pl.col("last_seen")) / pl.col("step")
    absent = absent.select("series", start_at="last_seen", end_at=end, steps=steps, is_final=True)
    return pl.concat([_from_rows(scored, present), absent], how="diagonal")


def _from_rows(scored: Scored, fleet: pl.DataFrame) -> pl.DataFrame:
    judged = fleet.filter(pl.col("values") >= _FEWEST_VALUES, pl.col("last") > pl.col("first"))
    if scored.axis.columns.time is None or judged.is_empty():
        return _SCHEMA.to_frame()
    has_nulls = pl.col("values") < pl.col("rows")
    judged = judged.with_columns(twin=twin(pl.when(has_nulls).then("series")))
    end = fleet_end(fleet)
    found = []
    lives = []
    read = judged.filter(series=pl.col("twin"))
    chance = min(_FLEET_CHANCE / len(read), _SERIES_CHANCE)
    for coverage in coverages(scored, read):
        extents = _extents(coverage)
        found.append(_unusual_holes(scored, coverage, extents, end, chance))
        lives.append(extents.select("first", "last", "step", twin="series"))
    twins = judged.select("series", "twin")
    brief = fleet.join(judged, on="series", how="anti").filter(pl.col("values") > 0)
    life = pl.concat([twins.join(pl.concat(lives), on="twin"), brief], how="diagonal")
    silences = twins.join(pl.concat(found), on="twin")
    passing = turnover(life, end, scored.axis.day, _FEWEST_STEPS)
    is_turnover = pl.col("is_final") & pl.col("series").is_in(passing.implode())
    return silences.filter(~is_turnover).select(*_SCHEMA).sort("series", "start_at")


def _extents(coverage: Coverage) -> pl.DataFrame:
    """Each series' first and last value: as places `begins` and `ends`, and as times."""
    extents = (
        coverage.stretches.group_by("series")
        .agg(begins=pl.col("start").min(), ends=pl.col("stop").max())
        .join(coverage.series.select("series", "values", "step"), on="series")
    )
    series = extents["series"].to_numpy()
    return extents.with_columns(
        first=coverage.line.times(series, extents["begins"].to_numpy()),
        last=coverage.line.times(series, extents["ends"].to_numpy()),
    )


def _unusual_holes(
    scored: Scored, coverage: Coverage, extents: pl.DataFrame, end: float, chance: float
) -> pl.DataFrame:
    """The holes, counting the one from a series' last value to `end`, that are not routine."""
    hole = pl.col("hole")
    is_short = hole < _FEWEST_STEPS
    short = coverage.stretches.group_by("series").agg(short=is_short.sum())
    holes = (
        coverage.stretches.filter(hole.is_null() | ~is_short)
        .join(extents.join(short, on="series"), on="series")
        .with_columns(
            is_final=hole.is_null(), hole=hole.fill_null((end - pl.col("last")) / pl.col("step"))
        )
        .filter(~is_short, pl.col("is_final") | (hole <= _STRAY_RATIO * pl.col("values")))
        .filter(
            (hole >= _WORTH_A_LOOK * _chance_steps(_hole_share(pl.col("short")), chance))
            .any()
            .over("series")
        )
    )
    if holes.is_empty():
        return _SCHEMA.to_frame().drop("series")
    steps = pl.col("steps")
    holes = with_schedule(holes, coverage, scored.axis, _FEWEST_STEPS)
    others = (steps > HOLE_STEPS).sum().over("series") - 1 + pl.col("short")
    share = pl.min_horizontal(_hole_share(others), "drop_share")
    is_routine = _is_routine(holes, "steps") | (_is_routine(holes, "hole") & ~holes["has_schedule"])
    # With no other day to compare it to, one other hole of a like length makes a habit.
    ranked = hole.sort()
    alike = ranked.search_sorted(hole / _LIKE_SHARE) - ranked.search_sorted(hole * _LIKE_SHARE)
    is_routine |= holes.select(~pl.col("is_compared") & (alike.over("series") > 1)).to_series()
    holes = holes.filter(steps >= _chance_steps(share, chance), ~is_routine)
    start = pl.lit(coverage.line.times(holes["series"].to_numpy(), holes["stop"].to_numpy()))
    return holes.select(
        twin="series",
        start_at=start,
        end_at=start + hole * pl.col("step"),
        steps=steps,
        is_final="is_final",
    )


def _hole_share(holes: pl.Expr) -> pl.Expr:
    """The share of a series' steps that begin a hole. Among few values, none proves little."""
    values = pl.col("values")
    return ((holes + 0.1 + 30 / values) / values).clip(upper_bound=0.5)


def _chance_steps(share: pl.Expr, chance: float) -> pl.Expr:
    """The longest hole that a series gets by chance, where a `share` of its steps begin one.

    A hole of k times the shortest length has a chance of `share` ** k at each step.
    """
    return (HOLE_STEPS * (chance / pl.col("values")).log() / share.log()).clip(_FEWEST_STEPS)


def _is_routine(holes: pl.DataFrame, length: str) -> pl.Series:
    """Whether each hole's series has many others of a like length, or spends much time in them."""
    steps = holes[length].to_numpy()
    base = holes["series"].rank("dense").to_numpy() * (steps.max() + 1)
    order = np.argsort(base + steps)
    ranked = (base + steps)[order]
    first = ranked.searchsorted(base + _LIKE_SHARE * steps)
    last = ranked.searchsorted(base + steps.max() + 0.5)
    inner = np.where(holes["is_final"], 0, steps)
    total = np.append(0, inner[order].cumsum())
    many = _ROUTINE_HOLES + holes["values"].to_numpy() // _VALUES_A_ROUTINE_HOLE
    much = _ROUTINE_SHARE * (holes["ends"] - holes["begins"]).to_numpy()
    return pl.Series((last - first > many) | (total[last] - total[first] - inner > much))
