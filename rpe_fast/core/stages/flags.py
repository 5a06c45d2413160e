"""The stage that turns an expected value and a score into the residual, the flag and the status."""

from typing import Any

import numpy as np

from rpe_fast.core.stage import Stage
from rpe_fast.kernels.rows.flags import flag_rows
from rpe_fast.options import SIGNS, Options


class Flags(Stage):
    """Applies the options that only shape the output."""

    name = "flags"
    version = 0

    @classmethod
    def columns(cls, options: Options) -> dict[str, Any]:
        return {"is_anomaly": np.bool_, "status": np.uint8}

    def finish(self) -> None:
        self.run.by_rows(self._flag)

    def _flag(self, rows: slice) -> None:
        run = self.run
        flag_rows(
            run.values[rows],
            SIGNS[run.options.direction],
            run.options.threshold,
            run.scores.expected[rows],
            run.scores.score[rows],
            run.scores.residual[rows],
            run.scores.is_anomaly[rows].view(np.uint8),
            run.scores.status[rows],
        )
