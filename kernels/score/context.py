"""One step of the score with `context`: what comes before RPE's estimate, and what comes after."""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    anywhere,
    floor,
    maximum,
    minimum,
    present,
    splat,
    where,
)
from rpe_fast.kernels.memory import workspace as rpe
from rpe_fast.kernels.memory.context import (
    ALLOWED,
    BASELINE,
    COUNT,
    DAY_ROWS,
    DEPARTURE,
    DEPARTURE_SIZE,
    EARLIER_VOTES,
    ESTIMATE_SPREAD,
    EXPECTED,
    FLOOR,
    GAP,
    HAS_MODEL,
    HIGHEST,
    HIGHEST_SEASON,
    INCIDENT_ROWS,
    INTERVAL,
    IRREGULARITY,
    LAST_EVIDENCE,
    LAST_POSITION,
    LAST_VALUE,
    LASTING_SCORE,
    LATER_VOTES,
    LEVEL,
    LOWER_TAIL,
    LOWEST,
    LOWEST_SEASON,
    REFERENCE,
    RESIDUAL_RMS,
    SHAPE,
    SHIFT,
    SHIFT_SIZE,
    SHORT_SLOTS,
    SHORT_SPREAD,
    SHORT_WEIGHT,
    SIDE,
    SLOT_SPREAD,
    SPIKE,
    SPIKE_BAR,
    SPIKE_SCORE,
    SPIKE_SIZE,
    SPREAD,
    SPREAD_COUNT,
    START_ROWS,
    STEADY_ROWS,
    UPPER_TAIL,
    Context,
)
from rpe_fast.kernels.memory.running import follow, keep, one_where, within
from rpe_fast.kernels.memory.settings import HIGHEST_SCORE, Settings
from rpe_fast.kernels.memory.workspace import Workspace
from rpe_fast.kernels.score.bands import band_limit
from rpe_fast.kernels.score.baseline import learn_baseline, predict_baseline
from rpe_fast.kernels.score.expectation import (
    choose_expected,
    is_in_touch,
    learn_expectation,
    season_to_remove,
)
from rpe_fast.kernels.score.incident import adapt_span, follow_incident, notice_return, stuck_score
from rpe_fast.kernels.score.rarity import learn_rarity, score_value
from rpe_fast.kernels.score.routine import end_block, forget_routine, note_size, routine_of
from rpe_fast.kernels.score.start import start_again, take_first_row
from rpe_fast.kernels.score.terms import learn_terms
from rpe_fast.kernels.seasonal.clock_change import vote_on_clock
from rpe_fast.kernels.seasonal.period import search_period
from rpe_fast.kernels.seasonal.profiles import enter_slots, learn_profiles, renew_weights
from rpe_fast.kernels.tuning import (
    BLOCK_STEPS,
    FLAG_SCORE,
    OUT_OF_DATE,
    OUTAGE_SHARE,
    STEADY_WINDOWS,
    Tuning,
)

NAN = float("nan")


@stage
def before_estimate(
    settings: Settings, context: Context, position: Vec, value: Vec, live: Mask
) -> Vec:
    """Work out the row's baseline. Returns what is to be taken out of the value for RPE."""
    memory = context.memory
    timed = live & present(position) & (memory[COUNT] >= START_ROWS)
    known = timed & present(value)
    position = where(timed, position, memory[LAST_POSITION])
    value = where(known, value, memory[LAST_VALUE])
    enter_slots(settings.tuning, context, position, timed)
    predict_baseline(settings.tuning, settings.calendar, context, position, value, known)
    notice_return(context, position, value, known)
    return season_to_remove(context, known)


@stage
def after_estimate(
    settings: Settings,
    work: Workspace,
    step: int,
    value: Vec,
    estimate: Vec,
    spread: Vec,
    stderr_ratio: Vec,
    fitted: Mask,
    frozen: Mask,
) -> Mask:
    """Score a step's `value` into the block, and learn from it.

    RPE has an `estimate` where it is `fitted`. Returns the lanes in which it is to keep a change of
    level apart, because the baseline is too coarse to see that change.
    """
    tuning = settings.tuning
    context = work.context
    memory = context.memory
    row = context.row
    block = work.block
    model = work.model.memory
    live = block.steps[0] > step
    started = memory[COUNT] >= START_ROWS
    given = live & present(value)
    known = given & started
    first_value = value
    value = where(known, value, memory[LAST_VALUE])
    position = where(given, block.position[step], memory[LAST_POSITION])

    first_fit = fitted & started & (memory[HAS_MODEL] == 0.0)
    if anywhere(first_fit):
        _take_up_model(context, spread, first_fit)
    is_tight = fitted & (row[SPREAD] > tuning.tight_ratio * spread) & is_in_touch(context)
    is_shifted = abs(model[rpe.HELD_SHIFT]) > 0.0
    repairs = (model[rpe.REPAIR_RUN] > 0.0) & (model[rpe.REPAIR_RUN] <= settings.max_repair_run)
    insists = is_shifted | (is_tight & repairs) | (fitted & ~started)
    choose_expected(
        tuning,
        context,
        value,
        estimate,
        spread,
        stderr_ratio,
        fitted,
        insists,
        settings.max_repair_run,
    )
    if settings.bands:
        block.lower[step] = band_limit(tuning, context, settings.threshold, -1.0)
        block.upper[step] = band_limit(tuning, context, settings.threshold, 1.0)
    span = adapt_span(settings.calendar, context)
    stuck = stuck_score(tuning, context, span, value, known)
    score = score_value(tuning, context, value)
    score = maximum(where(value == row[EXPECTED], 0.0, score), stuck)
    up = row[SIDE] > 0.0
    scored = live & (fitted | (memory[COUNT] >= settings.score_after))
    block.expected[step] = where(scored, where(started, row[EXPECTED], estimate) + 0.0, NAN)
    # A lane whose baseline is still starting has only RPE's plain score, at half its weight.
    scale = maximum(
        row[SPIKE_BAR], tuning.routine_margin * routine_of(context, SPIKE, ~up) * row[SHAPE]
    )
    scale = where(started, scale * (1.0 / FLAG_SCORE), 2.0 * spread * stderr_ratio)
    block.scale[step] = scale
    if anywhere(live & ~started):
        score = where(started, score, abs(first_value - estimate) / scale)
        keep(block.lower, step, ~started, estimate - settings.threshold * scale)
        keep(block.upper, step, ~started, estimate + settings.threshold * scale)
    block.score[step] = minimum(score, HIGHEST_SCORE)

    evidence = maximum(row[LASTING_SCORE], where(stuck > FLAG_SCORE, stuck, 0.0))
    is_kept_out = is_shifted | (is_tight & (row[SPIKE_SCORE] > FLAG_SCORE))
    evidence = where(is_kept_out, maximum(evidence, row[SPIKE_SCORE]), evidence)
    held = known & (evidence > FLAG_SCORE)
    learning = known & ~held & ~frozen
    change = value - memory[LAST_VALUE]
    _learn(settings, context, position, value, estimate, fitted, known, learning)
    accepted = follow_incident(
        context, span, position, value - row[BASELINE], change, known, held, frozen
    )
    keep(model, rpe.SPREAD_COUNT, accepted, minimum(model[rpe.SPREAD_COUNT], 10.0))
    keep(memory, LAST_EVIDENCE, known, where(accepted, 0.0, evidence))
    # A change that RPE keeps apart ends with its incident, or once it expects the unheard-of.
    is_over = accepted | ((memory[INCIDENT_ROWS] == 0.0) & ~repairs)
    margin = 0.1 * (memory[HIGHEST] - memory[LOWEST])
    is_over |= (estimate > memory[HIGHEST] + margin) | (estimate < memory[LOWEST] - margin)
    keep(model, rpe.HELD_SHIFT, known & ~frozen & is_over, 0.0)
    keep(memory, GAP, live, where(given, 0.0, memory[GAP] + 1.0))

    steps = model[rpe.STEPS] + (step + 1.0)
    ending = live & started & (floor((steps + 0.5) * (1.0 / BLOCK_STEPS)) * BLOCK_STEPS == steps)
    if anywhere(ending):
        _end_block(tuning, context, ending)
    if anywhere(given & ~started):
        take_first_row(settings.calendar, context, position, first_value, given & ~started)
    # A change soon after another is not kept apart, because it may be the recovery.
    starts = is_kept_out & (memory[STEADY_ROWS] > STEADY_WINDOWS * settings.window)
    has_changed = model[rpe.REPAIR_RUN] >= settings.max_repair_run
    has_changed |= memory[INCIDENT_ROWS] > settings.max_repair_run + 1
    keep(memory, STEADY_ROWS, known, where(has_changed, 0.0, memory[STEADY_ROWS] + 1.0))
    return (abs(model[rpe.HELD_SHIFT]) > 0.0) | (starts & (row[SPIKE_SCORE] < OUT_OF_DATE))


@stage
def _take_up_model(context: Context, spread: Vec, lanes: Mask) -> None:
    """Where the first fit is far better than the short level, that one's errors no longer count."""
    memory = context.memory
    keep(memory, HAS_MODEL, lanes, 1.0)
    lanes &= 2.0 * spread < memory[SHORT_SPREAD]
    keep(memory, RESIDUAL_RMS, lanes, spread)
    for entry in (UPPER_TAIL, LOWER_TAIL):
        keep(memory, entry, lanes, 0.0)
    forget_routine(context, SPIKE, lanes)


@inline
def _learn(
    settings: Settings,
    context: Context,
    position: Vec,
    value: Vec,
    estimate: Vec,
    fitted: Mask,
    known: Mask,
    learning: Mask,
) -> None:
    tuning = settings.tuning
    calendar = settings.calendar
    memory = context.memory
    row = context.row
    departure = value - row[BASELINE]
    up = row[SIDE] > 0.0

    # A total outage never becomes routine, however often it comes.
    is_outage = (memory[FLOOR] >= 0.0) & (value < OUTAGE_SHARE * row[BASELINE]) & ~learning
    # What is routine in its own slot, such as the edge of a job, raises no bar at other times.
    erratic = row[SLOT_SPREAD] > tuning.erratic_slot * row[SPREAD]
    counts = known & ~is_outage & ~erratic
    note_size(context, SPIKE, up, row[SPIKE_SIZE], row[ESTIMATE_SPREAD], counts)
    note_size(context, DEPARTURE, up, row[DEPARTURE_SIZE], row[SPREAD], counts)
    note_size(context, SHIFT, up, row[SHIFT_SIZE], splat(1.0), counts)
    learn_terms(context, value, known, learning)
    learn_rarity(tuning, context, known)
    estimate = where(fitted, estimate, value)
    learn_expectation(context, value, estimate, fitted, known, learning, erratic)
    learn_profiles(tuning, context, departure, known, learning)
    learn_baseline(tuning, context, departure, value - row[EXPECTED], known, learning)

    distance = position - memory[LAST_POSITION]
    strays = (distance < 0.6 * memory[INTERVAL]) | (
        distance > 1.7 * memory[INTERVAL] * (memory[GAP] + 1.0)
    )
    follow(memory, IRREGULARITY, one_where(strays) + 1e-30, where(known, 0.02, 0.0))
    keep(memory, LAST_POSITION, known, position)
    keep(memory, LAST_VALUE, known, value)
    keep(memory, COUNT, known, memory[COUNT] + 1.0)
    if calendar.searches:
        unexplained = memory[LEVEL] - memory[REFERENCE] + within(departure, 10.0 * row[ALLOWED])
        search_period(calendar, context, position, unexplained, known)
    if calendar.changes_clock:
        votes = (
            known
            & (abs(departure) > 3.0 * row[ALLOWED])
            & (memory[SHORT_WEIGHT] > 0.5)
            & (memory[SHORT_SLOTS] >= 24.0)
        )
        if anywhere(votes):
            vote_on_clock(context, calendar.day / 24.0, position, departure, votes)


@stage
def _end_block(tuning: Tuning, context: Context, lanes: Mask) -> None:
    """The slower part of learning, done once in a block of steps."""
    memory = context.memory
    gain = renew_weights(context, BLOCK_STEPS, lanes)
    # What was learned without a profile says little of the errors with it.
    count = memory[SPREAD_COUNT]
    keep(memory, SPREAD_COUNT, lanes, minimum(count, maximum(count * (1.0 - 4.0 * gain), 20.0)))
    end_block(tuning, context, lanes)
    fade = 1.0 - BLOCK_STEPS / maximum(14.0 * memory[DAY_ROWS], 100.0)
    keep(memory, LOWEST_SEASON, lanes, memory[LOWEST_SEASON] * fade)
    keep(memory, HIGHEST_SEASON, lanes, memory[HIGHEST_SEASON] * fade)
    for entry in range(EARLIER_VOTES, LATER_VOTES + 2):
        keep(memory, entry, lanes, maximum(memory[entry] - BLOCK_STEPS / memory[DAY_ROWS], 0.0))
    has_new_interval = lanes & (memory[IRREGULARITY] > 0.9)
    if anywhere(has_new_interval):
        start_again(context, has_new_interval)
