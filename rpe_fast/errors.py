"""The error for faults that the caller can mend."""


class InputError(ValueError):
    """A fault in the input or the options. The message names the cause and the fix."""


class TemporaryError(InputError):
    """A fault that may pass by itself, such as a locked state or a scheduler that is down.

    The same call is worth trying again. The command exits with 1 for it, not 2.
    """
