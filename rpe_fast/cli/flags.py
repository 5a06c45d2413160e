"""Flags that several subcommands share, named like the keywords of the Python functions.

A flag that was not given arrives as None or (); `given` drops those.
"""

from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from typing import Any, TypeVar

import click

from rpe_fast.options import PRESETS, Options, flag

Function = TypeVar("Function", bound=Callable[..., Any])
_DEFAULTS = Options.from_preset()


def given(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that the user gave, as keywords."""
    return {name: value for name, value in flags.items() if value is not None and value != ()}


def column_flags(function: Function) -> Function:
    """Add --id, --time and --value."""
    return add_flags(
        function,
        click.option(
            "--id", multiple=True, metavar="COL", help="Column that names the series. Repeatable."
        ),
        click.option("--time", metavar="COL", help="Column of times."),
        click.option(
            "--value",
            multiple=True,
            metavar="COL",
            help="Column to score, or a pattern such as 'cpu*'. Repeatable.",
        ),
    )


def reading_flags(function: Function) -> Function:
    """Add the flags that resolve what a file leaves ambiguous."""
    times = "How to read ambiguous times: day-first, month-first, year-first, an epoch's unit "
    times += "(s, ms, us, ns), year=2024 for times with no year, or a pattern."
    return add_flags(
        function,
        click.option("--time-format", metavar="FORMAT", help=times),
        click.option("--separator", metavar="CHAR", help="The mark between a CSV file's fields."),
        click.option("--decimal", metavar="CHAR", help="A CSV file's decimal mark."),
        click.option("--encoding", metavar="NAME", help="A text file's encoding."),
        click.option("--sheet", metavar="NAME", help="The sheet of a workbook to read."),
    )


def option_flags(function: Function) -> Function:
    """Add --preset and a flag for each field of `Options`."""
    presets = f"A set of values for the options: {' or '.join(PRESETS)}.  [default: fleet]"
    return add_flags(
        function,
        click.option("--preset", metavar="NAME", help=presets),
        *(_option_flag(option) for option in fields(Options)),
    )


def threads_flag(function: Function) -> Function:
    """Add --threads."""
    text = "Threads that score.  [default: every CPU allowed]"
    return click.option("--threads", type=int, metavar="N", help=text)(function)


def _option_flag(option: Field[Any]) -> Callable[[Any], Any]:
    kind, choices, text = (option.metadata[key] for key in ("kind", "choices", "help"))
    default = getattr(_DEFAULTS, option.name)
    if default is not None:
        text += f"  [default: {('off', 'on')[default] if kind is bool else default}]"
    if kind is bool:
        both = f"{flag(option.name)}/{flag('no_' + option.name)}"
        return click.option(both, default=None, help=text)
    usual = f"[{'|'.join(choices)}]" if choices else {int: "N", float: "X"}.get(kind)
    metavar = option.metadata["metavar"] or usual
    return click.option(flag(option.name), type=kind, metavar=metavar, help=text)


def add_flags(function: Function, *flags: Callable[[Any], Any]) -> Function:
    """Add flags to a command, to be listed in this order."""
    for add_flag in reversed(flags):
        function = add_flag(function)
    return function
