"""From options to what the kernels take: settings and a workspace."""

import functools
import threading

from rpe_fast.kernels.memory.settings import ESTIMATORS, FIXED, RANK_RULES, Calendar, Settings
from rpe_fast.kernels.memory.workspace import Extras, Workspace, allocate
from rpe_fast.kernels.tuning import Tuning
from rpe_fast.options import Options

_NEVER = 2**62
_thread = threading.local()


@functools.lru_cache(maxsize=64)
def settings_of(options: Options) -> Settings:
    """The kernels' settings. The rank is capped by the points that a projection keeps."""
    span = options.window - options.hold_out
    by_spread = options.repair and options.repair_rule == "spread"
    return Settings(
        window=options.window,
        span=span,
        outliers=options.max_outliers,
        retrain_every=options.retrain_every,
        max_train=options.max_train,
        warmup=options.warmup,
        freeze_after=_NEVER if options.freeze_after is None else options.freeze_after,
        trim_share=options.trim_percent / 100,
        max_rank=options.rank or min(options.max_rank, span - options.max_outliers),
        rank_rule=FIXED if options.rank else RANK_RULES.index(options.rank_rule),
        estimator=ESTIMATORS.index(options.estimator),
        l1=options.projection == "l1",
        center=options.center,
        shrink=options.shrink,
        repair=options.repair,
        by_spread=by_spread,
        max_repair_run=options.max_repair_run,
        channels=1 + options.repair,
        side_history=options.repair * (options.window if by_spread else options.max_train),
        context=options.context,
        one_by_one=options.repair or options.context,
        as_needed=options.refit == "as-needed",
        score_after=_NEVER if options.score_after is None else options.score_after,
        bands=options.bands,
        threshold=options.threshold,
        calendar=Calendar(),
        tuning=Tuning(),
    )


def workspace_for(settings: Settings) -> tuple[Workspace, Extras | None]:
    """This thread's workspace, kept between calls while the settings stay the same."""
    if getattr(_thread, "settings", None) != settings:
        _thread.memory = allocate(settings)
        _thread.settings = settings
    memory: tuple[Workspace, Extras | None] = _thread.memory
    return memory
