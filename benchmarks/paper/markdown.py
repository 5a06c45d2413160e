"""Prints results as the rows of a Markdown table, each as soon as it is known."""

import numpy as np
from numpy.typing import NDArray


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: object) -> None:
    print()
    print_row(*names)
    print("|" + "---|" * len(names))


def mean_and_error(samples: NDArray[np.float64]) -> str:
    """A mean with its standard error."""
    return f"{samples.mean():.3f} ± {samples.std(ddof=1) / np.sqrt(len(samples)):.3f}"
