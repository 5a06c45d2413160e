"""What a person must be told about a run with a state or a period."""

import logging
from collections import Counter

from rpe_fast.batch.summary import Tally
from rpe_fast.columns.roles import shell_word
from rpe_fast.pipeline.increment import Increment
from rpe_fast.pipeline.plan import Plan
from rpe_fast.pipeline.relation import Relation
from rpe_fast.support.terminal import counted

_log = logging.getLogger("rpe_fast")
_RELATIONS = {
    Relation.RETRY: (
        logging.INFO,
        "The state has had this increment: it was scored again as it was then.",
    ),
    Relation.REVISION: (
        logging.INFO,
        "These rows are the latest increment again, with changes: they were scored from the state "
        "before it, and take its place.",
    ),
    Relation.RECOVERY: (
        logging.WARNING,
        "The latest increment was dated far in the future, and these rows come before it: the "
        "state has forgotten that increment.",
    ),
}


def since_command(increment: Increment) -> str:
    """How to score an increment's span of time without a state."""
    extent = increment.extent
    scale = increment.plan.scale
    if extent is None or scale is None:
        return "To score them again, run without --state."
    output = shell_word(str(increment.plan.request.target))
    return (
        "To score them, run with the same flags but no --state, on DATA that holds the earlier "
        f"rows too: rpe-fast score DATA -o {output} --since {scale.spelled(extent.start)} "
        f"--until {scale.spelled(extent.end)}"
    )


def tell_of_period(plan: Plan, read: Tally, written: Tally) -> None:
    """Warn of a period that has no rows, or that lacks the rows before it."""
    rows = written.counts["rows"]
    has_history = read.counts["rows"] > rows or plan.saved is not None
    if not rows:
        _log.warning("No row lies between --since and --until: the output is empty.")
    elif plan.request.asked.since is not None and not has_history:
        _log.warning(
            "No row was read from before --since, so every series starts with a warm-up: give "
            "the earlier files as input too, or a longer --history."
        )


def tell(increment: Increment, written: Tally, series: Counter[str], output_kept: bool) -> None:
    """Log what was out of the ordinary in a run that has finished."""
    counts = written.counts
    if increment.relation in _RELATIONS:
        _log.log(*_RELATIONS[increment.relation])
    if output_kept:
        _log.warning(
            "Every row is stale (not newer than the state), so the output was kept as an earlier "
            f"run wrote it. {since_command(increment)}"
        )
        return
    if increment.relation is Relation.SEEN:
        _log.warning(
            "The state has had these rows from this path before, so they are stale: none was "
            "scored or learned again. Give each new increment a path of its own."
        )
    elif counts["stale"]:
        are = "is" if counts["stale"] == 1 else "are"
        _log.warning(
            f"{counted(counts['stale'], 'point')} {are} stale (not newer than the state) and went "
            "unscored. That is harmless if an earlier run scored the same rows; a longer "
            f"--lateness takes in late ones. {since_command(increment)}"
        )
    if counts["kept"]:
        _log.info(
            f"Not newer than the state: {counted(counts['kept'], 'point')}, whose results were "
            "kept from the output that this one replaces."
        )
    if series["started"] and series["absent"] + series["expired"] and not series["resumed"]:
        _log.warning(
            "None of the input's series is in the state, so all start with a warm-up. If that is "
            "not meant, check that the ids and the value column are spelled as before."
        )
