"""A job from files to a file: its plan, its memory budget and its increments."""
