"""The error for faults that the caller can mend."""


class InputError(ValueError):
    """A fault in the input or the options. The message names the cause and the fix."""
