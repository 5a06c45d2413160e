"""The one validated configuration, and the presets that fill it."""

import difflib
import logging
import math
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import timedelta
from typing import Any

from rpe_fast.errors import InputError

SIGNS = {"both": 0.0, "up": 1.0, "down": -1.0}  # of the residuals that each direction counts
MAX_WINDOW = 512
MAX_HISTORY = 100_000
_MAX_ELEMENTS = 3_000_000
_MAX_COUNT = 10**15
_log = logging.getLogger("rpe_fast")


def _option(
    default: Any,
    kind: type,
    help: str,
    *,
    between: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
    output: bool = False,
    metavar: str | None = None,
) -> Any:
    """A field with what its check and its command-line flag need to know.

    An `output` option shapes only the result columns, so it may change while a state carries on.
    """
    metadata = {"kind": kind, "help": help, "between": between, "choices": choices}
    return field(default=default, metadata=metadata | {"output": output, "metavar": metavar})


@dataclass(frozen=True, kw_only=True)
class Options:
    """A frozen, validated set of options, for the `options` argument of the scoring functions.

    The fields' own defaults are the `paper` preset, so `Options(threshold=6)` is not the default
    model with another threshold. For that, start from `Options.from_preset()`.

    Args:
        **fields: Any of the options, which `rpe-fast score --help` lists.

    Example:
        >>> import rpe_fast
        >>> strict = rpe_fast.Options.from_preset("fleet", threshold=6)
        >>> strict.season, rpe_fast.Options(threshold=6).season
        ('auto', 'off')
        >>> rpe_fast.Detector(options=strict).options.threshold
        6.0
    """

    window: int = _option(
        30, int, "Points in a window (the paper's M1), from 4 to 512.", between=(4, MAX_WINDOW)
    )
    max_outliers: int = _option(
        5,
        int,
        "Points of a window that are left out of its projection (n_s).",
        between=(0, MAX_WINDOW),
    )
    retrain_every: int = _option(
        100,
        int,
        "Points between fits (q). Giving it sets refit to always.",
        between=(1, _MAX_COUNT),
    )
    max_train: int = _option(
        300, int, "Points that a fit looks back on (t_max).", between=(4, MAX_HISTORY)
    )
    warmup: int = _option(
        100,
        int,
        "Rows before the first fit, which also waits for half as many values. Giving it turns "
        "score_after off.",
        between=(4, _MAX_COUNT),
    )
    freeze_after: int | None = _option(
        None, int, "Stop refitting after this many points.", between=(0, _MAX_COUNT)
    )
    trim_percent: float = _option(
        1.0, float, "Percent of training points replaced before a fit.", between=(0, 50)
    )
    rank: int | None = _option(
        None, int, "A fixed rank, in place of the rank rule.", between=(1, MAX_WINDOW)
    )
    max_rank: int = _option(
        10, int, "Cap on the rank that the rule picks.", between=(1, MAX_WINDOW)
    )
    rank_rule: str = _option(
        "eigenvalue",
        str,
        "How the rank is chosen.",
        choices=("eigenvalue", "singular", "frobenius", "noise"),
    )
    estimator: str = _option(
        "simple",
        str,
        "How the subspace is learned.",
        choices=("simple", "elementwise", "columnwise"),
    )
    projection: str = _option(
        "closed-form", str, "How a window is projected.", choices=("closed-form", "l1")
    )
    center: bool = _option(False, bool, "Remove the series' level before fitting and projecting.")
    hold_out: bool = _option(False, bool, "Always leave the newest point out of its projection.")
    shrink: bool = _option(
        False, bool, "Weight each direction of the basis by its signal to noise."
    )
    repair: bool = _option(False, bool, "Let later windows see the estimate of an outlying point.")
    repair_rule: str = _option(
        "percentile", str, "What makes a point outlying.", choices=("percentile", "spread")
    )
    max_repair_run: int = _option(
        8, int, "Most points repaired in a row, so that a change is learned.", between=(1, 10**6)
    )
    context: bool = _option(
        False, bool, "Score against the series' seasons, level and usual spikes."
    )
    calibration: str = _option(
        "robust",
        str,
        "How residuals become scores; evt and lssm add a p_value column.",
        choices=("robust", "evt", "lssm"),
    )
    threshold: float = _option(
        5.0,
        float,
        "Flag rows whose score is over this; lower it to flag more.",
        between=(0, math.inf),
        output=True,
    )
    direction: str = _option(
        "both",
        str,
        "Flag only rises (up), only falls (down), or both.",
        choices=("both", "up", "down"),
        output=True,
    )
    counter: bool = _option(False, bool, "All values are running totals: score their rate.")
    counters: str | None = _option(
        None,
        str,
        "The series that are running totals, by name or pattern: '*_total,rx_bytes'.",
        metavar="PATTERNS",
    )
    season: str = _option(
        "off",
        str,
        "The cycles to learn: auto, off, or spans or row counts such as 1d,1w or 288.",
        metavar="LIST",
    )
    timezone: str | None = _option(
        None,
        str,
        "The clock that the series follow, such as Europe/Berlin. By default, that of the time "
        "column.",
        metavar="NAME",
    )
    adapt_after: str | None = _option(
        None,
        str,
        "How long a departure stays an incident before it is the new normal, such as 6h. By "
        "default, about a day.",
        metavar="SPAN",
    )
    min_change: str | None = _option(
        None,
        str,
        "Never flag a residual under this amount, such as 5, or under this share of the "
        "expected value, such as 2%.",
        output=True,
        metavar="X",
    )
    ignore: str | None = _option(
        None,
        str,
        "A file of periods (start, end and any ids) that are never flagged or learned from.",
        output=True,
        metavar="FILE",
    )
    bands: bool = _option(
        False, bool, "Add the columns lower and upper, outside which a row is flagged.", output=True
    )
    score_after: int | None = _option(
        None,
        int,
        "Values before the first score, which may come before the first fit.",
        between=(20, _MAX_COUNT),
    )
    refit: str = _option(
        "always",
        str,
        "With as-needed, a model that still fits is kept.",
        choices=("always", "as-needed"),
    )
    step: str = _option(
        "rows",
        str,
        "Time between points: auto, rows (to ignore gaps), a duration such as 5m, or a number.",
        metavar="SPAN",
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, _checked(option.name, value, option.metadata))
        self._check_together()

    def _check_together(self) -> None:
        least_change(self)
        if self.bands and self.calibration != "robust":
            raise InputError(
                f"bands (--bands) cannot be given for the {self.calibration} calibration: "
                "leave out --bands or --calibration"
            )
        for name in ("warmup", "max_train"):
            if getattr(self, name) < self.window:
                raise InputError(
                    f"{name} ({getattr(self, name)}) is shorter than window ({self.window}): "
                    f"raise {flag(name)} or lower --window"
                )
        if self.estimator == "elementwise" and self.window * self.max_train > _MAX_ELEMENTS:
            raise InputError(
                f"the elementwise estimator holds window × max_train numbers, at most "
                f"{_MAX_ELEMENTS:,}: lower --max-train or --window"
            )
        rank = self.rank or 1
        if self.max_outliers + self.hold_out + rank > self.window:
            raise InputError(
                f"max_outliers ({self.max_outliers}) leaves too few points of a window of "
                f"{self.window} to fit rank {rank}: lower --max-outliers"
                f"{' or --rank' if self.rank else ''}, or raise --window"
            )

    @classmethod
    def from_preset(cls, preset: str = "fleet", **changes: Any) -> "Options":
        """The named preset with some fields changed.

        Where a changed window leaves no room for the preset's own warm-up, history or outlier
        count, those follow the window. Values that the caller gave are never adjusted.

        Args:
            preset: "fleet" or "paper".
            **changes: Options that adjust it.
        """
        if not isinstance(preset, str) or preset not in PRESETS:
            raise InputError(f"unknown preset {preset!r}: choose one of {', '.join(PRESETS)}")
        _check_names(changes)
        known = {option.name: option for option in fields(cls)}
        base = cls().as_dict() | PRESETS[preset]
        window = _checked("window", changes.get("window", base["window"]), known["window"].metadata)
        base.update(_room_for(window, base, preset == "paper"))
        return cls(**(base | _implied(changes) | changes))

    def as_dict(self) -> dict[str, Any]:
        """The fields as plain values, ready for JSON or for `Options(**...)`."""
        return asdict(self)


def model_options(options: Options) -> dict[str, Any]:
    """The options that shape what a series learns, which a state therefore holds to."""
    names = [option.name for option in fields(options) if not option.metadata["output"]]
    return {name: getattr(options, name) for name in names}


def choose_options(
    preset: str, options: Options | None, changes: Mapping[str, Any]
) -> tuple[str, Options]:
    """The preset's name and the options in force, from the arguments of a public function."""
    if options is None:
        chosen = Options.from_preset(preset, **changes)
    elif not isinstance(options, Options):
        raise InputError(f"options must be an rpe_fast.Options, not {type(options).__name__}")
    else:
        nearest = "fleet" if options.context else "paper"
        if preset not in ("fleet", nearest):
            raise InputError(f"options replaces the preset: leave out preset={preset!r}")
        _check_names(changes)
        preset = nearest
        chosen = replace(options, **(_implied(changes) | dict(changes)))
    for name, (has_effect, condition) in _CONDITIONS.items():
        changed = name in changes and changes[name] != getattr(Options.from_preset(preset), name)
        if changed and not has_effect(chosen):
            _log.warning("%s (%s) has no effect %s.", name, flag(name), condition)
    return preset, chosen


def _check_names(changes: Mapping[str, Any]) -> None:
    known = [option.name for option in fields(Options)]
    for name in changes.keys() - set(known):
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
        raise InputError(f"unknown option {name!r}: {hint}")


# The options that depend on another: when each has an effect, and how to say that it has none.
_CONDITIONS: dict[str, tuple[Callable[[Options], bool], str]] = {
    "max_rank": (lambda options: options.rank is None, "with --rank"),
    "rank_rule": (lambda options: options.rank is None, "with --rank"),
    "counters": (lambda options: not options.counter, "with --counter"),
    **dict.fromkeys(
        ("season", "timezone", "adapt_after", "score_after"),
        (lambda options: options.context, "without --context"),
    ),
    "repair_rule": (lambda options: options.repair, "without --repair"),
    "max_repair_run": (
        lambda options: options.repair or options.calibration != "robust",
        "without --repair or --calibration",
    ),
}

PRESETS: dict[str, dict[str, Any]] = {
    "fleet": {
        "center": True,
        "hold_out": True,
        "rank_rule": "noise",
        "shrink": True,
        "repair": True,
        "repair_rule": "spread",
        "context": True,
        "season": "auto",
        "score_after": 21,
        "refit": "as-needed",
        "step": "auto",
    },
    "paper": {},
}


def _implied(changes: Mapping[str, Any]) -> dict[str, Any]:
    """A warm-up or an interval between fits that is given means just what it says."""
    implied: dict[str, Any] = {}
    if "warmup" in changes:
        implied["score_after"] = None
    if "retrain_every" in changes:
        implied["refit"] = "always"
    return implied


def least_change(options: Options) -> tuple[float, float]:
    """`min_change` as an amount and as a share of the expected value, one of which is 0."""
    text = (options.min_change or "0").strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(
            f"min_change (--min-change) must be a number such as 5, or a percentage such as 2%, "
            f"not {options.min_change!r}"
        )
    return (0.0, number / 100) if text.endswith("%") else (number, 0.0)


def _room_for(window: int, base: Mapping[str, Any], as_printed: bool) -> dict[str, int]:
    """The values of a preset that must follow the window.

    The paper's give way only where they cannot hold. Others keep a window's worth of training
    windows, without which the noise is underestimated, and drop at most a quarter of the points.
    """
    least = window if as_printed else 2 * window
    room = {}
    if base["warmup"] < least:
        room["warmup"] = 2 * window
    if base["max_train"] < least:
        room["max_train"] = 3 * window
    if base["max_outliers"] > (window - 1 if as_printed else window // 4):
        room["max_outliers"] = window // 4
    return room


def flag(name: str) -> str:
    """The command-line spelling of an option."""
    return "--" + name.replace("_", "-")


def _checked(name: str, value: Any, rules: Mapping[str, Any]) -> Any:
    """`value` as a plain Python value of the option's kind."""

    def refuse(wanted: str) -> InputError:
        return InputError(f"{name} ({flag(name)}) must be {wanted}, not {value!r}")

    kind = rules["kind"]
    if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
        value = value.item()
    if kind is bool:
        if not isinstance(value, bool):
            raise refuse("True or False")
        return value
    if kind is str:
        if rules["choices"] and value not in rules["choices"]:
            raise refuse("one of " + ", ".join(rules["choices"]))
        if name == "ignore" and not isinstance(value, str | os.PathLike):
            raise InputError(
                f"ignore (--ignore) must be the path of a file, not a {type(value).__name__}"
            )
        if name in ("season", "counters") and isinstance(value, list | tuple):
            return ",".join(str(part).replace(",", "") for part in value)
        return str(value).replace(",", "") if isinstance(value, timedelta) else str(value)
    low, high = rules["between"]
    noun = "a whole number" if kind is int else "a number"
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or value == math.inf or kind(value) != value:
        span = f"of at least {low}" if high >= _MAX_COUNT else f"from {low} to {high:,}"
        raise refuse(f"{noun} {span}")
    return kind(value)
