"""A run on this machine's threads."""

from contextlib import ExitStack
from dataclasses import replace

from rpe_fast.batch.summary import Tally
from rpe_fast.pipeline.plan import Outcome, Plan, Request
from rpe_fast.pipeline.rows import Rows
from rpe_fast.pipeline.scoring import Scorer
from rpe_fast.support.memory import Budget
from rpe_fast.support.progress import Progress


def run(request: Request, progress: Progress) -> Outcome:
    """Write the request's drafts."""
    budget = Budget.within(request.memory)
    with ExitStack() as stack:
        plan = Plan.of(request, budget, stack)
        scorer = Scorer(
            plan.columns, request.options, request.threads, budget, request.scratch, progress
        )
        if request.state_draft is None:
            return Outcome(_score(plan, scorer, None), plan.columns, None)
        return _advance_state(plan, scorer)


def _advance_state(plan: Plan, scorer: Scorer) -> Outcome:
    # These import PyArrow, which a run without state is spared.
    from rpe_fast.pipeline.increment import Increment, Keeper, survey
    from rpe_fast.state.file import StateWriter

    assert plan.request.state_draft is not None
    increment = Increment.of(plan, [survey(plan.rows, plan)])
    with StateWriter(plan.request.state_draft) as writer:
        keeper = Keeper(increment, writer.append)
        if increment.may_save:
            scorer = replace(scorer, keep=keeper)
        tally = _score(plan, scorer, increment.start)
        if increment.is_saved(tally):
            writer.finish(increment.header(keeper.outcome))
    return Outcome(tally, plan.columns, increment.report(tally, keeper.outcome))


def _score(plan: Plan, scorer: Scorer, start: Rows | None) -> Tally:
    output = plan.sink(plan.request.draft, scorer.budget)
    with scorer.progress.stage("Scoring", plan.rows.height * len(plan.columns.values)):
        tally = scorer.score(plan.rows, start, output.open)
    plan.check_finished(tally)
    return tally
