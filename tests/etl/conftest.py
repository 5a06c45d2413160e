import contextlib

import pytest

from rpe_fast.etl import scoring
from rpe_fast.etl.memory import Budget


@pytest.fixture(scope="session")
def small_budget():
    """Within this, a run has so few bytes that a small fleet takes a huge one's paths."""

    @contextlib.contextmanager
    def within(working):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Budget, "within", lambda *_: Budget(working))
            patch.setattr(Budget, "row_group_in", 1_000_000)
            patch.setattr(Budget, "row_group_out", 1_000_000)
            patch.setattr(scoring, "BATCH_ROWS", 500)
            yield

    return within
