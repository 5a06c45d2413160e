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
    sqrt,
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
    LEARNED_CYCLES,
    LEAST,
    LEVEL,
    LONG,
    LONG_FREQUENCY,
    LONG_PEAKS,
    LONG_PRODUCT,
    LONG_SHAPE,
    LONG_SLOTS,
    LONG_SQUARE,
    LONG_WEIGHT,
    LOW_SPREAD,
    ORIGIN,
    PEAK_SLOTS,
    PROFILE_COUNT,
    PROFILE_SUM,
    REFERENCE,
    ROWS,
    SHORT,
    SHORT_FREQUENCY,
    SHORT_PEAKS,
    SHORT_PRODUCT,
    SHORT_SHAPE,
    SHORT_SLOTS,
    SHORT_SQUARE,
    SHORT_WEIGHT,
    SLOT,
    SPREAD,
    SPREAD_COUNT,
    STORED,
    TABLE_STARTS,
    TOTAL,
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
from rpe_fast.kernels.tuning import MOST_SURPRISE, Tuning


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
        cycles = minimum(age * memory[SHORT_FREQUENCY], tuning.short_cycles)
        memory[PROFILE_SUM] += _move_profile(context, SHORT, slot, moving, cycles)
        _move_peaks(context, SHORT_PEAKS, slot, moving, tuning.short_fade)

    timed &= memory[LONG_FREQUENCY] > 0.0
    slot = slot_at(position, memory[LONG_FREQUENCY], memory[LONG_SLOTS])
    moving = timed & ~(slot == long[SLOT])
    if anywhere(moving):
        cycles = minimum(age * memory[LONG_FREQUENCY] + 0.5, tuning.long_cycles)
        _move_profile(context, LONG, slot, moving, cycles)
    slot = slot_at(position, memory[LONG_FREQUENCY], memory[PEAK_SLOTS])
    moving = timed & ~(slot == visit_to(context, LONG_PEAKS)[SLOT])
    if anywhere(moving):
        _move_peaks(context, LONG_PEAKS, slot, moving, tuning.long_fade)

    shape = short[STORED] - memory[PROFILE_SUM] / maximum(memory[PROFILE_COUNT], 1.0)
    context.row[SHORT_SHAPE] = where(present(shape), shape, 0.0)
    # Entries that noise could explain are shrunk towards zero.
    shape = where(present(long[STORED]), long[STORED], 0.0)
    noise = memory[LOW_SPREAD] * sqrt(
        minimum(memory[LONG_SLOTS] * memory[INTERVAL] * memory[LONG_FREQUENCY], 1.0)
    )
    ratio = minimum(tuning.long_noise * noise / abs(shape), 1e10)
    context.row[LONG_SHAPE] = shape / fma(ratio, ratio, 1.0)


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
    position: Vec,
    value: Vec,
    departure: Vec,
    known: Mask,
    learning: Mask,
) -> None:
    """Add a row to the visits and the regressions. One that is not `learning` is an incident."""
    memory = context.memory
    row = context.row
    short = visit_to(context, SHORT)
    long = visit_to(context, LONG)
    has_short = known & (memory[SHORT_FREQUENCY] > 0.0)
    has_long = known & (memory[LONG_FREQUENCY] > 0.0)
    cycles = (position - memory[FIRST_POSITION]) * memory[SHORT_FREQUENCY]
    most = MOST_SURPRISE * row[ALLOWED]
    error = within(departure, tuning.profile_clip * row[ALLOWED])

    # A slot's first visit sets it, whatever happens then; so that is allowed for the next time.
    is_first = ~present(short[STORED])
    mean = memory[PROFILE_SUM] / maximum(memory[PROFILE_COUNT], 1.0)
    reference = where(cycles < 1.0, memory[REFERENCE], memory[LEVEL] - mean)
    first_value = where(
        abs(departure) > most,
        (memory[LEVEL] - reference) + within(departure, most),
        value - reference,
    )
    short_error = fma(memory[SHORT_WEIGHT] - 1.0, row[SHORT_SHAPE], error)
    is_explained = (
        present(long[STORED])
        | (row[ALLOWED] <= row[SPREAD])
        | (routine_error(context) * tuning.slot_routine >= row[ALLOWED])
    )
    add_to_visit(
        short,
        where(is_first, first_value, short_error),
        has_short & (is_first | (learning & is_explained)),
    )

    long_error = error + memory[LONG_WEIGHT] * row[LONG_SHAPE] - long[STORED]
    long_error = where(present(long[STORED]), long_error, within(departure, most))
    # What the short profile knows, but is not yet trusted with, is not the long one's to learn.
    long_error += where(memory[SHORT_WEIGHT] > 0.0, short_error - error, 0.0)
    add_to_visit(
        long, long_error, has_long & learning & (~has_short | (memory[LEARNED_CYCLES] >= 2.0))
    )
    keep(
        memory,
        LEARNED_CYCLES,
        learning,
        fma(memory[INTERVAL], memory[SHORT_FREQUENCY], memory[LEARNED_CYCLES]),
    )

    # One long incident comes to the same slots again, but is not routine for that.
    size = (
        where(memory[INCIDENT_ROWS] < memory[DAY_ROWS], minimum(abs(departure), most), 0.0) + 1e-300
    )
    peaks = visit_to(context, SHORT_PEAKS)
    keep(peaks, TOTAL, has_short, maximum(peaks[TOTAL], size))
    keep(peaks, ROWS, has_short & is_first & ~learning, 1.0)
    size = where(size > 2.0 * peaks[STORED], size, 1e-300)
    peaks = visit_to(context, LONG_PEAKS)
    keep(peaks, TOTAL, has_long, maximum(peaks[TOTAL], size))

    unit = where(
        learning, 2.0 / maximum(memory[LOW_SPREAD] + memory[HIGH_SPREAD], 2.0 * row[LEAST]), 0.0
    )
    error = within(error * unit, 1e6)
    shape = within(row[SHORT_SHAPE] * unit, 1e6)
    memory[SHORT_PRODUCT] += shape * fma(memory[SHORT_WEIGHT], shape, error)
    memory[SHORT_SQUARE] += shape * shape
    shape = within(row[LONG_SHAPE] * unit, 1e6)
    memory[LONG_PRODUCT] += shape * fma(memory[LONG_WEIGHT], shape, error)
    memory[LONG_SQUARE] += shape * shape


@inline
def _earned(tuning: Tuning, slope: Vec) -> Vec:
    """A regression's slope as a weight: 0 where it is near 0, and 1 where it is near 1."""
    weight: Vec = minimum(maximum((slope - tuning.earned) / (1.0 - 2.0 * tuning.earned), 0.0), 1.0)
    return weight


@stage
def renew_weights(tuning: Tuning, context: Context, rows: float, lanes: Mask) -> None:
    """Solve the regressions, and let them forget a little for so many rows."""
    memory = context.memory
    remembered = maximum(tuning.weight_days * memory[DAY_ROWS], 10.0 * rows)
    short = _earned(tuning, memory[SHORT_PRODUCT] / (memory[SHORT_SQUARE] + 10.0))
    # Until the weeks speak for themselves, a series with clear days is taken to have weeks too.
    clear = (
        minimum(memory[SHORT_SQUARE] / (2.0 * remembered), 1.0) * (short * short) * (short * short)
    )
    prior = where(memory[SHORT_FREQUENCY] > 0.0, clear, 1.0)
    strength = 4.0 * memory[DAY_ROWS]
    long = _earned(
        tuning, fma(prior, strength, memory[LONG_PRODUCT]) / (memory[LONG_SQUARE] + strength)
    )
    # A spread that was learned without a profile says little of the errors with it.
    gain = maximum(short - memory[SHORT_WEIGHT], 0.0)
    keep(
        memory,
        SPREAD_COUNT,
        lanes,
        minimum(memory[SPREAD_COUNT], maximum(memory[SPREAD_COUNT] * (1.0 - 4.0 * gain), 20.0)),
    )
    keep(memory, SHORT_WEIGHT, lanes, short)
    keep(memory, LONG_WEIGHT, lanes, long)
    for entry in (SHORT_PRODUCT, SHORT_SQUARE):
        keep(memory, entry, lanes, memory[entry] * (1.0 - rows / remembered))
    for entry in (LONG_PRODUCT, LONG_SQUARE):
        keep(memory, entry, lanes, memory[entry] * (1.0 - 0.25 * rows / remembered))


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
