"""The errors for faults that the caller can mend."""


class InputError(ValueError):
    """A fault in the input or the options. The message names the cause and the fix.

    It is a `ValueError`. The command exits with 2 for it.

    Example:
        >>> import rpe_fast
        >>> try:
        ...     rpe_fast.Detector(treshold=6)
        ... except rpe_fast.InputError as error:
        ...     print(error)
        unknown option 'treshold': did you mean 'threshold'?
    """


class TemporaryError(InputError):
    """A fault that may pass by itself, such as a locked state or a scheduler that is down.

    The same call is worth trying again. The command exits with 1 for it, not 2. It is a kind of
    `InputError`, so catch it first.

    Example:
        >>> import rpe_fast
        >>> issubclass(rpe_fast.TemporaryError, rpe_fast.InputError)
        True
    """
