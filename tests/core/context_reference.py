"""The score with `context` in plain Python, for one series with no missing value.

Its rows are evenly spaced from a midnight on, its clock never changes, and no incident of it lasts
long enough to be accepted or to be kept apart by RPE. The constants are the
kernels' own, and all else is written anew.
"""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np

from rpe_fast.kernels import tuning as k

T = k.Tuning()
FIRST_ROWS = 8
FAST_NOISE, SLOW_NOISE = (2 * k.FAST_ROWS - 1) ** -0.5, (2 * k.SLOW_ROWS - 1) ** -0.5


def clip(value, limit):
    return max(min(value, limit), -limit)


def rounded(value):
    """To the upper 32 bits."""
    return ((np.float64(value).view(np.int64) + 2**31) & -(2**32)).view(np.float64)


class Profile:
    """Running means by slot, which take a visit in when it ends."""

    def __init__(self):
        self.table, self.slot, self.visit = {}, None, []

    def enter(self, slot, cycles):
        if slot != self.slot and self.visit:
            values, weights = zip(*self.visit, strict=True)
            old, mean = self.table.get(self.slot), np.average(values, weights=weights)
            self.table[self.slot] = rounded(mean if old is None else old + mean / max(cycles, 1))
        if slot != self.slot:
            self.slot, self.visit = slot, []
        return self.table.get(slot)


class SlotPeaks:
    """The second-highest recent error in each slot."""

    def __init__(self, fade):
        self.fade, self.table = fade, defaultdict(lambda: (0.0, 0.0))
        self.slot, self.peak, self.is_first = None, 0.0, False

    def enter(self, slot):
        if slot != self.slot:
            highest, second = self.table[self.slot]
            agreed = self.peak if self.is_first else min(self.peak, highest)
            pair = max(highest * self.fade, self.peak), max(second * self.fade, agreed)
            self.table[self.slot] = tuple(map(rounded, pair))
            self.slot, self.peak, self.is_first = slot, 0.0, False
        return self.table[slot][1]


class Episodes:
    """The second-highest peak of recent episodes."""

    current = quiet = highest = second = 0.0

    def add(self, peak, fade, gap, share, may_end):
        self.current, self.highest, self.second = (
            fade * size for size in (self.current, self.highest, self.second)
        )
        self.quiet = 0 if peak > share * self.current else self.quiet + 1
        if may_end and self.quiet >= gap:
            self.second = max(self.second, min(self.current, self.highest))
            self.highest, self.current, self.quiet = max(self.highest, self.current), 0.0, 0
        self.current = max(self.current, peak)


def routine():
    return SimpleNamespace(peak=0.0, size=0.0, rare=Episodes(), frequent=Episodes())


class Context:
    """Call `before`, then `after`, for each row from `FIRST_ROWS` on."""

    def __init__(self, first_values, day, first_day):
        self.day, self.first_day = day, first_day  # in rows, and in days since 1970
        level = np.median(first_values)
        spread = 1.48 * np.median(np.abs(first_values - level))
        self.level = self.long_level = self.short_level = self.reference = level
        self.floor = self.ceiling = level
        self.low = self.high = self.short_spread = spread
        self.rms = dict.fromkeys(("residual", "departure", "level"), spread)
        self.lowest, self.highest, self.last = level - spread, level + spread, first_values[-1]
        self.spread_count, self.calm = FIRST_ROWS / 2, 1e9
        self.short, self.long = Profile(), Profile()
        self.short_peaks, self.long_peaks = SlotPeaks(T.short_fade), SlotPeaks(k.LONG_FADE)
        self.routine = defaultdict(routine)
        self.floor_holds = self.ceiling_holds = self.removes = self.has_model = False
        self.tail = {True: 0.0, False: 0.0}
        self.sums = np.zeros((2, 2))  # for each profile: products and squares
        # fmt: off
        for name in (
            "trough", "top", "quantum", "surprise", "learned", "cycles", "short_weight",
            "long_weight", "last_season", "last_slope", "bend", "short_loss", "model_loss",
            "fast", "slow",
            "fast_spread", "slow_spread", "recent", "lasting", "evidence", "incident_rows",
            "stuck_run", "stuck_record",
        ):
            setattr(self, name, 0.0)
        # fmt: on

    def _shapes(self, now):
        day, age = self.day, now - FIRST_ROWS
        per_hour = max(day // 24, 1)
        since = now - (FIRST_ROWS - 1) // per_hour * per_hour
        long_slots = min(7 * day, 672)
        self.known_short = self.short.enter(since % day, min(age / day, k.SHORT_CYCLES))
        slot = since % (7 * day) * long_slots // (7 * day)
        self.known_long = self.long.enter(slot, min(age / (7 * day) + 0.5, k.LONG_CYCLES))
        self.short_routine = self.short_peaks.enter(since % day)
        self.slot_error = max(self.short_routine, self.long_peaks.enter(since // per_hour % 168))
        self.mean = np.mean([*self.short.table.values()] or 0)
        short = 0.0 if self.known_short is None else self.known_short - self.mean
        noise = k.LONG_NOISE * self.low * (long_slots / (7 * day)) ** 0.5
        long = self.known_long and self.known_long / (1 + (noise / self.known_long) ** 2)
        return np.array([short, long or 0.0])

    def before(self, now, value):
        """What RPE is not to see of the value."""
        self.fresh, self.shapes = 1 / (now + 1), self._shapes(now)
        season = self.shapes @ (self.short_weight, self.long_weight)
        self.trough, self.top = min(self.trough, season), max(self.top, season)
        swing, growth = self.top - self.trough, self.high - self.low
        self.height = (season - self.trough) / swing if swing else 0.5
        spread = self.low + growth * self.height
        self.shape = spread / (self.low + growth / 2) if self.high else 1.0
        self.season = season + (self.level - self.long_level) * (self.shape - 1)
        if change := abs(value - self.last):
            self.quantum = min(change, self.quantum or abs(self.last or change) / 4)
        share = (self.surprise + max(self.fresh, 0.25 / k.SURPRISE_ROWS)) / k.ROUTINE_SURPRISE
        self.least = max(self.quantum * min(share, 1), 1e-11 * abs(self.level), 1e-5 * swing)
        self.spread = max(spread, self.least)
        is_weekend = (self.first_day + now / self.day - 1.4) % 7 < 3.15
        unknown = self.known_short is None or (is_weekend and self.known_long is None)
        self.unknown = unknown * k.UNKNOWN_SHARE * (self.height + 0.5) * swing
        self.slot_spread = max(self.spread, T.slot_routine * self.slot_error)
        self.allowed = max(self.unknown, self.slot_spread)
        self.stretch = T.down_stretch * max(growth, 0) / max(swing, self.low + self.high)
        self.youth = 1 + T.young_rows / (self.spread_count + 1)
        self.baseline = self.level + self.season

        slope = self.season - self.last_season
        noise = max(self.short_spread * self.shape, self.least)
        bend = abs(slope - self.last_slope)
        is_edge = bend > max(k.EDGE_SPREADS * noise, k.EDGE_RATIO * self.bend)
        self.bend += (bend - self.bend) / k.SHORT_SPREAD_ROWS
        if is_edge and not self.removes and self.short_weight + self.long_weight > 0.5:
            self.removes, self.model_loss = True, k.LOSS_CLIP
        self.last_season, self.last_slope = self.season, slope
        return self.season * self.removes

    def after(self, now, value, model):
        """The expected value and the score. `model` is RPE's estimate, or None before a fit."""
        if model and not self.has_model:
            self.has_model = True
            if 2 * model.spread < self.short_spread:
                self.rms["residual"], self.tail = model.spread, {True: 0.0, False: 0.0}
                self.routine["spike", True], self.routine["spike", False] = routine(), routine()
        in_touch = bool(model) and self.model_loss <= k.FALLBACK_RATIO * self.short_loss
        is_tight = in_touch and self.spread > T.tight_ratio * model.spread
        insists = is_tight and model.repairs
        short = SimpleNamespace(value=self._short_estimate(), spread=self.short_spread)
        used, doubt = (model, model.doubt) if in_touch else (short, 1.0)
        self.estimate, self.doubt = used.value, doubt
        spread = used.spread * self.shape * doubt
        is_rival = not insists and self.short_spread * self.shape < k.FALLBACK_RATIO * spread
        apart = is_rival * k.RIVAL_SHARE * abs(used.value - short.value)
        self.estimate_spread = max(spread, apart, self.least)
        self.muted = self.evidence > 5 and self.incident_rows > 8 and not insists
        bar = k.SHARP_BASELINE_FROM if 2 * self.estimate_spread < self.spread else T.baseline_from
        expected = self.baseline if self.evidence > bar and not insists else used.value
        if self.floor_holds or self.floor >= 0:
            expected = max(expected, min(value, self.floor if self.floor_holds else 0))
        if self.ceiling_holds:
            expected = min(expected, max(value, self.ceiling))

        stuck = self._stuck(now, value)
        score = self._score(now, value, bool(value >= expected))
        evidence = max(self.lasting_score, stuck * (stuck > 5))
        if is_tight and self.spike_score > 5:
            evidence = max(evidence, self.spike_score)
        self._learn(now, value, expected, model, learning=evidence <= 5)
        self.evidence, self.last = evidence, value
        self.calm = 0 if evidence > 5 else self.calm + 1
        self.incident_rows = self.incident_rows + 1 if self.calm <= k.INCIDENT_GAP else 0
        assert self.incident_rows < min(self.day, 2 * self.learned + 2 * FIRST_ROWS) - 1
        if (now + 1) % k.BLOCK_STEPS == 0:
            self._end_block()
        return expected, max(score * (value != expected), stuck)

    def _stuck(self, now, value):
        if value != self.last:
            self.stuck_record = max(self.stuck_record, self.stuck_run)
        self.stuck_run = self.stuck_run + 1 if value == self.last else 0
        ratio = self.stuck_run / (T.stuck_rows + T.stuck_margin * self.stuck_record)
        self.stuck_record *= 1 - 1 / k.LONG_ROWS
        return (4 * self.stuck_run < now) * (6 - 1 / ratio if ratio > 1 else 5 * ratio**2)

    def _score(self, now, value, up):
        side, young = 1 if up else -1, 1 + T.young_rows * self.fresh
        departure, tail = value - self.baseline, max(self.tail[up] - k.GAUSSIAN_TAIL, 0)
        usual = {term: self.routine[term, up].size for term in ("spike", "departure", "shift")}
        residual = 0.0 if self.muted else max(side * (value - self.estimate), 0)
        widening = min(1 + (T.spike_tail * tail) ** 2, T.most_widening)
        spike = residual / max(
            T.spike_bar * young * self.estimate_spread * widening,
            T.routine_margin * usual["spike"] * self.shape,
            T.slot_spike * (self.slot_spread - 2 * self.spread),
            (k.UNKNOWN_RISE if up else k.UNKNOWN_FALL) * self.unknown,
        )
        shrunk = self.allowed + self.stretch * min(departure, 0)
        z = departure / max(shrunk, T.least_stretch * self.allowed)
        size = max(side * z, 0) * self.allowed
        bar = T.departure_bar * self.youth * self.allowed * (1 + (T.baseline_tail * tail) ** 2)
        lasting = size / max(bar, T.routine_margin * usual["departure"] * self.shape)

        plain = max(side * departure, 0) / self.allowed
        gate = plain / max(k.MILD_SPREADS, k.MILD_SHARE * min(side * self.fast, 6))
        self.earlier_fast = self.fast
        self.fast += (clip(z, T.shift_clip) - self.fast) / k.FAST_ROWS
        self.slow += (clip(z, T.shift_clip) - self.slow) / k.SLOW_ROWS
        fast = side * self.fast / max(self.fast_spread, FAST_NOISE)
        shift = max(fast, side * self.slow / max(self.slow_spread, SLOW_NOISE), 0)
        bar = max(T.shift_bar * self.youth, T.shift_margin * usual["shift"])
        lasting = max(lasting, min(shift / bar, gate))

        edge = max(self.highest, self.baseline) if up else min(self.lowest, self.baseline)
        extent = (self.highest - self.lowest) * (1 + k.YOUNG_RANGE_ROWS * self.fresh)
        bar = max(T.extreme_bar * self.spread * self.youth, T.extreme_share * extent)
        bar *= 1 + (T.baseline_tail * tail) ** 2
        bar = min(bar, T.bounded_share * extent * min(extent / self.spread, 1e3))
        doubt = max(self.slot_spread - self.spread, self.estimate_spread * (1 - 1 / self.doubt))
        bar = max(bar, T.extreme_bar * max(self.least, doubt), k.UNKNOWN_FALL * self.unknown)
        extreme = max(side * (value - edge), 0) / bar

        most = spike if self.learned < self.day and self.evidence <= 5 else np.inf
        most = most if now >= k.LEARNING_ROWS else 0
        self.spike_score, self.lasting_score = 5 * spike, 5 * min(lasting, most)
        evidence = max(self.spike_score, self.lasting_score, 5 * min(extreme, most))
        residual /= self.shape * self.doubt
        self.up, self.sizes = up, (residual, size / self.shape, min(shift, gate * T.shift_bar))

        distances = residual, departure, value - self.long_level
        self.ratios = [
            d / max(rms, self.least) for d, rms in zip(distances, self.rms.values(), strict=True)
        ]
        trust = (now >= k.LEARNING_ROWS) * self.spread / self.allowed
        own = trust * np.maximum(np.multiply(self.ratios, (1, side, side)), 0)
        self.unrest = min(own[0] + own[1], T.most_unrest)
        rarity = own @ (T.residual_weight, 0, T.level_weight) / young
        heaviness = min(T.least_unrest + T.unrest_tail * sum(self.tail.values()), 1)
        unrest = T.recent_weight * self.recent + T.lasting_weight * self.lasting
        total = rarity + heaviness * unrest
        raised = min(total, k.UNREST_CEILING * total / (total + k.UNREST_KNEE))
        score = max(rarity, raised, 5 + k.RARE_SLOPE * (rarity - 5))
        excess = evidence - 5
        mild = max(T.mild_weight * evidence, 5 + 3 * excess)
        room = k.LATER_ROOM if self.incident_rows else k.ONSET_ROOM
        counted = 5 + room * excess / (excess + T.half_room) if excess > 0 else mild
        return max(counted, min(score, (k.LINEAR_TO * score) ** 0.5))

    def _learn(self, now, value, expected, model, learning):
        departure, in_incident = value - self.baseline, self.evidence > 5
        is_outage = self.floor >= 0 and value < k.OUTAGE_SHARE * self.baseline and not learning
        erratic = self.slot_spread > T.erratic_slot * self.spread
        spreads = self.estimate_spread, self.spread, 1
        for term, size, spread in zip(
            ("spike", "departure", "shift"), self.sizes, spreads, strict=True
        ):
            own = self.routine[term, self.up]
            size = min(size, k.MOST_SURPRISE * max(spread, 0.3 * own.size))
            own.peak = max(own.peak, size * (not (is_outage or erratic)))
        self._learn_terms(now, value, learning, in_incident)
        self._learn_short_level(value, model, learning and not erratic, erratic)
        self._learn_profiles(departure, learning)

        is_surprise = abs(value - expected) > self.quantum / 2 > 0
        self.surprise += (is_surprise - self.surprise) * max(self.fresh, 1 / k.SURPRISE_ROWS)
        if not learning:
            return
        self.learned += 1
        trust = (self.spread / self.allowed) ** 2
        rate = 1 / max(T.level_days * self.day, k.LEAST_LEVEL_ROWS)
        pull = clip(departure, T.level_clip * self.allowed) / self.shape
        self.level += pull * trust * max(self.fresh, rate)
        rate = max(self.fresh, rate / k.LONG_LEVEL_FACTOR)
        self.long_level += (self.level - self.long_level) * rate
        most = max(T.spread_days * self.day, k.LEAST_SPREAD_ROWS)
        self.spread_count = min(self.spread_count + 1, most)
        rate = 2 * trust / self.spread_count
        most = k.SPREAD_CLIP * (3 if self.learned < self.day else 1) * self.spread
        spread = self.low + (self.high - self.low) * self.height
        change = rate * (min(k.TO_SIGMA * min(abs(departure), most) / spread, 50) - 1)
        share = self.height * self.high / spread
        low, high = self.low * (1 + change * (1 - share)), self.high * (1 + change * share)
        closing = (self.top - self.trough < low + high) * rate * (high - low)
        self.low, self.high = max(low + closing, high / 100), max(high - closing, low / 100)

    def _learn_terms(self, now, value, learning, in_incident):
        is_recent = self.calm <= k.INCIDENT_GAP
        near = max(k.ENDED_SHARE * abs(self.earlier_fast), 1) * self.allowed
        if is_recent and abs(value - self.baseline) < near:
            self.fast = self.slow = 0.0
        rate = (learning and self.calm > k.SLOW_ROWS) * max(self.fresh, 1 / k.MEAN_SPREAD_ROWS)
        seen = min(abs(self.fast) * k.TO_SIGMA, k.SPREAD_CLIP * max(self.fast_spread, FAST_NOISE))
        self.fast_spread += (seen - self.fast_spread) * rate
        seen = min(abs(self.slow) * k.TO_SIGMA, k.SPREAD_CLIP * max(self.slow_spread, SLOW_NOISE))
        self.slow_spread += (seen - self.slow_spread) * rate
        z = max(abs(value - self.estimate) / self.estimate_spread, k.TAIL_FROM)
        moderate = min(z - k.TAIL_FROM, 1) * min((k.TAIL_FROM + 1) / z, 1)
        rate = (learning and not is_recent) / np.clip(now + 1, k.LEAST_TAIL_ROWS, k.TAIL_ROWS)
        for up in (True, False):
            self.tail[up] += (moderate * (up == (value > self.estimate)) - self.tail[up]) * rate
        reach = (0.1 if in_incident else 10) * max(self.highest - self.lowest, self.allowed)
        closer = self.highest + (self.level - self.highest) / k.RANGE_ROWS
        self.highest = max(closer, min(value, self.highest + reach))
        closer = self.lowest + (self.level - self.lowest) / k.RANGE_ROWS
        self.lowest = min(closer, max(value, self.lowest - reach))

        counted = self.unrest * (T.incident_weight if in_incident else 1)
        self.recent += (counted - self.recent) / k.RECENT_ROWS
        self.lasting += (counted - self.lasting) / k.LASTING_ROWS
        for name, ratio in zip(self.rms, self.ratios, strict=True):
            if name != "residual" or not self.muted:
                rate = max(self.fresh, 1 / (k.RESIDUAL_ROWS if name == "residual" else k.LONG_ROWS))
                square = 1 + rate * (clip(ratio, k.MOST_SURPRISE) ** 2 - 1)
                self.rms[name] = max(self.rms[name], self.least) * square**0.5

    def _short_estimate(self):
        return self.baseline + (self.short_level - self.level) * self.shape

    def _learn_short_level(self, value, model, learning, erratic):
        if value <= self.floor:
            self.floor, self.floor_holds = value, value == self.floor
        if value >= self.ceiling:
            self.ceiling, self.ceiling_holds = value, value == self.ceiling
        if learning:
            error = value - self._short_estimate()
            spread = max(self.short_spread * self.shape, self.least)
            reach = k.SPREAD_CLIP * max(spread, self.allowed - self.spread)
            self.short_level += clip(error, reach) / k.SHORT_LEVEL_ROWS / self.shape
            seen = min(abs(error), k.SPREAD_CLIP * spread) * k.TO_SIGMA / self.shape
            self.short_spread += (seen - self.short_spread) * max(
                self.fresh, 1 / k.SHORT_SPREAD_ROWS
            )
        if learning and model:
            losses = np.minimum(np.abs([error, value - model.value]) / spread, k.LOSS_CLIP)
            self.short_loss += (losses[0] - self.short_loss) / k.LOSS_ROWS
            self.model_loss += (losses[1] - self.model_loss) / k.LOSS_ROWS
        if self.muted or erratic:
            self.model_loss = k.LOSS_CLIP

    def _learn_profiles(self, departure, learning):
        error = clip(departure, k.PROFILE_CLIP * self.allowed)
        surprise = clip(departure, k.MOST_SURPRISE * self.allowed)
        untrusted = (1 - self.short_weight) * self.shapes[0]
        is_first_weekend = self.unknown > self.slot_spread and self.known_long is None
        if self.known_short is None and (learning or 2 * self.incident_rows < self.day):
            is_first_day = self.cycles < self.day
            offset = self.level - self.reference if is_first_day else self.mean
            self.short.visit.append((offset + self.season + surprise, 1))
            self.short_peaks.is_first |= not learning
        elif learning and not is_first_weekend:
            daily = max(T.slot_routine * self.short_routine, self.spread, self.unknown)
            self.short.visit.append((clip(error, k.PROFILE_CLIP * daily) - untrusted, 1))
        if learning and self.cycles >= (2 if self.short_weight > 0 else 3) * self.day:
            rest = surprise
            if self.known_long is not None:
                rest = error + self.long_weight * self.shapes[1] - self.known_long
            self.long.visit.append((rest - untrusted * (self.short_weight > 0), self.shape**-2))
        self.cycles += learning
        self.short_peaks.peak = max(self.short_peaks.peak, abs(surprise))
        if abs(surprise) > 2 * self.short_routine:
            self.long_peaks.peak = max(self.long_peaks.peak, abs(surprise))
        if learning and not is_first_weekend:
            unit = max((self.low + self.high) / 2, self.least)
            shapes, weights = self.shapes / unit, np.array([self.short_weight, self.long_weight])
            self.sums += np.column_stack([shapes * (weights * shapes + error / unit), shapes**2])

    def _end_block(self):
        def earned(slope):
            return np.clip((slope - k.EARNED) / (1 - 2 * k.EARNED), 0, 1)

        rows, strength = max(k.WEIGHT_DAYS * self.day, 10 * k.BLOCK_STEPS), 4 * self.day
        short = earned(self.sums[0, 0] / (self.sums[0, 1] + 10))
        prior = min(self.sums[0, 1] / (2 * rows), 1) * short**4
        self.long_weight = earned(
            (self.sums[1, 0] + prior * strength) / (self.sums[1, 1] + strength)
        )
        shortened = self.spread_count * (1 - 4 * max(short - self.short_weight, 0))
        self.spread_count, self.short_weight = min(self.spread_count, max(shortened, 20)), short
        self.sums *= 1 - k.BLOCK_STEPS / rows * np.array([[1], [0.25]])
        fade = 1 - k.BLOCK_STEPS / (14 * self.day)
        self.trough, self.top = self.trough * fade, self.top * fade
        slow = 1 - 0.693 * k.BLOCK_STEPS / max(T.routine_days * self.day, k.LEAST_ROUTINE_ROWS)
        fast = 1 - 0.693 * k.BLOCK_STEPS / T.frequent_rows
        is_calm = self.calm > T.episode_blocks * k.BLOCK_STEPS
        for key in [(term, up) for term in ("spike", "departure", "shift") for up in (True, False)]:
            own = self.routine[key]
            own.rare.add(own.peak, slow, T.episode_blocks, T.episode_share, is_calm)
            own.frequent.add(own.peak, fast, 1, 0.5, self.calm > 0)
            own.size = max(own.rare.second, T.frequent_weight * own.frequent.second)
            own.peak = 1e-300
