"""The short and the long profile: by default, of the day and of the week.

The short profile holds the usual value in each slot. The long one holds what the short one gets
wrong, such as weekends. Each counts by a weight that a running regression gives it, so a profile
that predicts nothing counts for nothing. Each slot also remembers its second-highest recent error:
what has surprised twice at the same time is routine there.
"""

from rpe_fast.kernels.compiler.jit import inline, stage
from rpe_fast.kernels.compiler.lanes import (
    Mask,
    Vec,
    anywhere,
    floor,
    fma,
    maximum,
    minimum,
    present,
    where,
)
from rpe_fast.kernels.memory.context import (
    ALLOWED,
    DAY_ROWS,
    FIRST_POSITION,
    HIGH_SPREAD,
    INCIDENT_ROWS,
    INTERVAL,
    LAST_POSITION,
    LAST_SHAPE,
    LEARNED_CYCLES,
    LEAST,
    LEVEL,
    LONG,
    LONG_FREQUENCY,
    LONG_NOISE_SHARE,
    LONG_PEAKS,
    LONG_PRODUCT,
    LONG_SHAPE,
    LONG_SLOTS,
    LONG_SQUARE,
    LONG_WEIGHT,
    LOW_SPREAD,
    ORIGIN,
    PEAK_SLOTS,
    PER_SHAPE,
    PROFILE_COUNT,
    PROFILE_MEAN,
    PROFILE_SUM,
    REFERENCE,
    ROWS,
    SEARCH_WIDTH,
    SEASON,
    SHORT,
    SHORT_FREQUENCY,
    SHORT_PEAKS,
    SHORT_PRODUCT,
    SHORT_SHAPE,
    SHORT_SLOTS,
    SHORT_SQUARE,
    SHORT_WEIGHT,
    SLOT,
    SLOT_SPREAD,
    SPREAD,
    STORED,
    TABLE_STARTS,
    TOTAL,
    UNKNOWN,
    Context,
)
from rpe_fast.kernels.memory.running import keep, within
from rpe_fast.kernels.seasonal.tables import (
    add_to_visit,
    begin_visit,
    read,
    rounded,
    visit_to,
    write,
)
from rpe_fast.kernels.tuning import (
    EARNED,
    LONG_CYCLES,
    LONG_FADE,
    LONG_NOISE,
    MOST_SURPRISE,
    PROFILE_CLIP,
    SHORT_CYCLES,
    WEIGHT_DAYS,
    Tuning,
)


@inline
def slot_at(position: Vec, frequency: Vec, slots: Vec) -> Vec:
    """The slot of a position that counts from the origin."""
    cycles = position * frequency
    slot: Vec = maximum(minimum(floor((cycles - floor(cycles)) * slots), slots - 1.0), 0.0)
    return slot


@stage
def _move_peaks(context: Context, table: int, slot: Vec, lanes: Mask, fade: float) -> None:
    """A visit's `TOTAL` is its largest error, `STORED` the routine one; `ROWS` marks a first."""
    visit = visit_to(context, table)
    entry = 2.0 * maximum(visit[SLOT], 0.0)
    highest = maximum(read(context, table, entry), 0.0)
    agreed = where(visit[ROWS] > 0.0, visit[TOTAL], minimum(visit[TOTAL], highest))
    leaving = lanes & (visit[TOTAL] > 0.0)
    write(context, table, entry, maximum(highest * fade, visit[TOTAL]), leaving)
    write(context, table, entry + 1.0, maximum(visit[STORED] * fade, agreed), leaving)
    begin_visit(visit, slot, lanes)
    keep(visit, STORED, lanes, maximum(read(context, table, 2.0 * slot + 1.0), 0.0))


@stage
def _move_profile(context: Context, table: int, slot: Vec, lanes: Mask, cycles: Vec) -> Vec:
    """Take the visit's mean error into its slot, as one of `cycles`. Returns the slot's change."""
    visit = visit_to(context, table)
    leaving = lanes & (visit[ROWS] > 0.0)
    known = present(visit[STORED])
    before = where(known, visit[STORED], 0.0)
    after = rounded(before + visit[TOTAL] / (visit[ROWS] * where(known, maximum(cycles, 1.0), 1.0)))
    write(context, table, visit[SLOT], after, leaving)
    begin_visit(visit, slot, lanes)
    keep(visit, STORED, lanes, read(context, table, slot))
    change: Vec = where(leaving, after - before, 0.0)
    return change


@inline
def enter_slots(tuning: Tuning, context: Context, position: Vec, timed: Mask) -> None:
    """Move to the slots of a row's position, and put the profiles' shapes there in the row."""
    memory = context.memory
    short = visit_to(context, SHORT)
    long = visit_to(context, LONG)
    age = memory[LAST_POSITION] - memory[FIRST_POSITION]
    position = position - memory[ORIGIN]

    slot = slot_at(position, memory[SHORT_FREQUENCY], memory[SHORT_SLOTS])
    moving = timed & (memory[SHORT_FREQUENCY] > 0.0) & ~(slot == short[SLOT])
    if anywhere(moving):
        first = moving & (short[ROWS] > 0.0) & ~present(short[STORED])
        keep(memory, PROFILE_COUNT, first, memory[PROFILE_COUNT] + 1.0)
        cycles = minimum(age * memory[SHORT_FREQUENCY], SHORT_CYCLES)
        memory[PROFILE_SUM] += _move_profile(context, SHORT, slot, moving, cycles)
        _move_peaks(context, SHORT_PEAKS, slot, moving, tuning.short_fade)

    timed &= memory[LONG_FREQUENCY] > 0.0
    slot = slot_at(position, memory[LONG_FREQUENCY], memory[LONG_SLOTS])
    moving = timed & ~(slot == long[SLOT])
    if anywhere(moving):
        cycles = minimum(age * memory[LONG_FREQUENCY] + 0.5, LONG_CYCLES)
        _move_profile(context, LONG, slot, moving, cycles)
    slot = slot_at(position, memory[LONG_FREQUENCY], memory[PEAK_SLOTS])
    moving = timed & ~(slot == visit_to(context, LONG_PEAKS)[SLOT])
    if anywhere(moving):
        _move_peaks(context, LONG_PEAKS, slot, moving, LONG_FADE)

    row = context.row
    row[PROFILE_MEAN] = memory[PROFILE_SUM] / maximum(memory[PROFILE_COUNT], 1.0)
    row[SHORT_SHAPE] = where(
        present(short[STORED]), short[STORED] - row[PROFILE_MEAN], memory[LAST_SHAPE]
    )
    # Entries that noise could explain are shrunk towards zero.
    shape = where(present(long[STORED]), long[STORED], 0.0)
    noise = LONG_NOISE * memory[LOW_SPREAD] * memory[LONG_NOISE_SHARE]
    ratio = minimum(noise / abs(shape), 1e10)
    row[LONG_SHAPE] = shape / fma(ratio, ratio, 1.0)


@inline
def routine_error(context: Context) -> Vec:
    """The size of error that is routine in the row's slots."""
    size: Vec = maximum(
        visit_to(context, SHORT_PEAKS)[STORED], visit_to(context, LONG_PEAKS)[STORED]
    )
    return size


@inline
def learn_profiles(
    tuning: Tuning,
    context: Context,
    departure: Vec,
    known: Mask,
    learning: Mask,
) -> None:
    """Add a row to the visits and the regressions. One that is not `learning` is an incident."""
    memory = context.memory
    row = context.row
    has_short = known & (memory[SHORT_FREQUENCY] > 0.0)
    has_long = known & (memory[LONG_FREQUENCY] > 0.0)
    if not anywhere(has_short | has_long):
        return
    short = visit_to(context, SHORT)
    long = visit_to(context, LONG)
    error = within(departure, PROFILE_CLIP * row[ALLOWED])
    surprise = within(departure, MOST_SURPRISE * row[ALLOWED])
    untrusted = (1.0 - memory[SHORT_WEIGHT]) * row[SHORT_SHAPE]

    # A first visit sets its slot even in an incident, which may be a daily job or opening hours.
    # Where the period is sought, the series is already older, and those have become routine.
    is_known = present(short[STORED])
    keep(memory, LAST_SHAPE, has_short, row[SHORT_SHAPE])
    may_be_daily = (memory[SEARCH_WIDTH] == 0.0) & (2.0 * memory[INCIDENT_ROWS] < memory[DAY_ROWS])
    sets = has_short & ~is_known & (learning | may_be_daily)
    if anywhere(sets):
        is_first_cycle = memory[LEARNED_CYCLES] < 1.0
        offset = where(is_first_cycle, memory[LEVEL] - memory[REFERENCE], row[PROFILE_MEAN])
        add_to_visit(short, offset + row[SEASON] + surprise, 1.0, sets)
        keep(visit_to(context, SHORT_PEAKS), ROWS, sets & ~learning, 1.0)
    is_weekend = (row[UNKNOWN] > row[SLOT_SPREAD]) & ~present(long[STORED])
    # What is routine only at this time of the week is not the short profile's to learn.
    daily = maximum(tuning.slot_routine * visit_to(context, SHORT_PEAKS)[STORED], row[SPREAD])
    short_error = within(error, PROFILE_CLIP * maximum(daily, row[UNKNOWN]))
    add_to_visit(short, short_error - untrusted, 1.0, has_short & is_known & learning & ~is_weekend)

    # What the short profile knows, but is not yet trusted with, is not the long one's to learn.
    rest = where(
        present(long[STORED]),
        error + memory[LONG_WEIGHT] * row[LONG_SHAPE] - long[STORED],
        surprise,
    )
    rest -= where(memory[SHORT_WEIGHT] > 0.0, untrusted, 0.0)
    weight = row[PER_SHAPE] * row[PER_SHAPE]  # A quiet row says more than a noisy one beside it.
    # The short profile has its turn first, and a cycle more if it has earned nothing yet.
    has_waited = memory[LEARNED_CYCLES] >= where(memory[SHORT_WEIGHT] > 0.0, 2.0, 3.0)
    add_to_visit(long, rest, weight, has_long & learning & (~has_short | has_waited))
    cycles = fma(memory[INTERVAL], memory[SHORT_FREQUENCY], memory[LEARNED_CYCLES])
    keep(memory, LEARNED_CYCLES, learning, cycles)

    _add_to_peaks(context, abs(surprise), has_short, has_long)
    # A first weekend says nothing against the profile of the weekdays.
    _add_to_regressions(context, error, learning & (has_short | has_long) & ~is_weekend)


@inline
def _add_to_peaks(context: Context, size: Vec, has_short: Mask, has_long: Mask) -> None:
    """A visit with a row has a peak over 0, however small."""
    memory = context.memory
    short = visit_to(context, SHORT_PEAKS)
    long = visit_to(context, LONG_PEAKS)
    # One long incident comes to the same slots again, but is not routine for that.
    size = where(memory[INCIDENT_ROWS] < memory[DAY_ROWS], size, 0.0) + 1e-300
    keep(short, TOTAL, has_short, maximum(short[TOTAL], size))
    size = where(size > 2.0 * short[STORED], size, 1e-300)
    keep(long, TOTAL, has_long, maximum(long[TOTAL], size))


@inline
def _add_to_regressions(context: Context, error: Vec, lanes: Mask) -> None:
    """Each profile's shape is regressed on what is left for it to explain, in mean spreads."""
    memory = context.memory
    row = context.row
    unit = where(
        lanes, 2.0 / maximum(memory[LOW_SPREAD] + memory[HIGH_SPREAD], 2.0 * row[LEAST]), 0.0
    )
    error = within(error * unit, 1e6)
    shape = within(row[SHORT_SHAPE] * unit, 1e6)
    memory[SHORT_PRODUCT] += shape * fma(memory[SHORT_WEIGHT], shape, error)
    memory[SHORT_SQUARE] += shape * shape
    shape = within(row[LONG_SHAPE] * unit, 1e6)
    memory[LONG_PRODUCT] += shape * fma(memory[LONG_WEIGHT], shape, error)
    memory[LONG_SQUARE] += shape * shape


@inline
def _earned(slope: Vec) -> Vec:
    """A regression's slope as a weight: 0 where it is near 0, and 1 where it is near 1."""
    weight: Vec = minimum(maximum((slope - EARNED) / (1.0 - 2.0 * EARNED), 0.0), 1.0)
    return weight


@stage
def renew_weights(context: Context, rows: float, lanes: Mask) -> Vec:
    """Solve the regressions, and fade them by so many rows. Returns the short weight's gain."""
    memory = context.memory
    remembered = maximum(WEIGHT_DAYS * memory[DAY_ROWS], 10.0 * rows)
    short = _earned(memory[SHORT_PRODUCT] / (memory[SHORT_SQUARE] + 10.0))
    # Until the weeks speak for themselves, a series with clear days is taken to have weeks too.
    clear = (
        minimum(memory[SHORT_SQUARE] / (2.0 * remembered), 1.0) * (short * short) * (short * short)
    )
    prior = where(memory[SHORT_FREQUENCY] > 0.0, clear, 1.0)
    strength = 4.0 * memory[DAY_ROWS]
    long = _earned(fma(prior, strength, memory[LONG_PRODUCT]) / (memory[LONG_SQUARE] + strength))
    gain: Vec = maximum(short - memory[SHORT_WEIGHT], 0.0)
    keep(memory, SHORT_WEIGHT, lanes, short)
    keep(memory, LONG_WEIGHT, lanes, long)
    for entry in (SHORT_PRODUCT, SHORT_SQUARE):
        keep(memory, entry, lanes, memory[entry] * (1.0 - rows / remembered))
    for entry in (LONG_PRODUCT, LONG_SQUARE):
        keep(memory, entry, lanes, memory[entry] * (1.0 - 0.25 * rows / remembered))
    return gain


@stage
def scale_profiles(context: Context, gain: Vec, lanes: Mask) -> None:
    """Multiply both profiles by a gain, in some lanes."""
    lanes &= ~(gain == 1.0)
    if not anywhere(lanes):
        return
    tables = context.tables
    for entry in range(TABLE_STARTS[SHORT], TABLE_STARTS[LONG + 1]):
        keep(
            tables,
            entry,
            lanes & present(tables[entry]),
            rounded(within(tables[entry] * gain, 1e300)),
        )
    keep(context.memory, PROFILE_SUM, lanes, context.memory[PROFILE_SUM] * gain)
    for table in (SHORT, LONG):
        visit = visit_to(context, table)
        keep(visit, STORED, lanes, visit[STORED] * gain)
