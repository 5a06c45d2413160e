"""Why a row has, or has no, score. The codes index `NAMES`."""

OK, WARMUP, MISSING, NO_TIME, STALE = range(5)
NAMES = ("ok", "warmup", "missing", "no_time", "stale")
