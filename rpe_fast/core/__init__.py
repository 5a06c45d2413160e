"""The one scoring operation, on plain arrays."""

from rpe_fast.core.run import Fleet, Scores, States, advance, state_bytes

__all__ = ["Fleet", "Scores", "States", "advance", "state_bytes"]
