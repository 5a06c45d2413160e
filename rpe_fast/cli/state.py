"""`rpe-fast state`."""

import json
from typing import TYPE_CHECKING

import click

from rpe_fast.cli.help_text import Command
from rpe_fast.options import PRESETS, Options, flag
from rpe_fast.support.terminal import first_few, plain, table

if TYPE_CHECKING:
    from rpe_fast.api.states import StateInfo

_TABLE_ROWS = 20
_NAMED = 5
_SERIES = "; * and ? are wildcards. Repeatable."


@click.group("state", no_args_is_help=False)
def command() -> None:
    """Look into a saved state, or drop series from it."""


@command.command(cls=Command, examples=["rpe-fast state show state.parquet --series 'web-*'"])
@click.argument("state")
@click.option("--series", multiple=True, metavar="NAME", help="Only this series" + _SERIES)
@click.option(
    "-n",
    "--limit",
    type=click.IntRange(min=0),
    default=_TABLE_ROWS,
    metavar="N",
    help=f"Series in the table, those longest unseen first.  [default: {_TABLE_ROWS}]",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with every series.")
def show(state: str, series: tuple[str, ...], limit: int, as_json: bool) -> None:
    """Say what STATE holds: its options, columns and series."""
    from rpe_fast.api.states import show_state

    info = show_state(state, series or None)
    click.echo(json.dumps(info.as_dict()) if as_json else _text(info, limit))


@command.command(cls=Command, examples=["rpe-fast state forget state.parquet web-1"])
@click.argument("state")
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--series", multiple=True, metavar="NAME", help="A series to drop" + _SERIES)
def forget(state: str, names: tuple[str, ...], series: tuple[str, ...]) -> None:
    """Drop series from STATE, so that each starts anew with a warm-up."""
    from rpe_fast.api.states import forget_series

    forgotten = forget_series(state, names + series)
    click.echo(plain(f"Forgot {len(forgotten):,} series: {first_few(forgotten, _NAMED)}"))


def _text(info: "StateInfo", limit: int) -> str:
    usual = Options.from_preset(info.preset).as_dict() if info.preset in PRESETS else {}
    changed = [
        f"{flag(name)} {own}" for name, own in info.options.items() if own != usual.get(name)
    ]
    ids, time, values = (info.columns[role] for role in ("ids", "time", "values"))
    lines = [
        f"{info.path}: {info.series.height:,} series, {info.bytes:,} bytes, format {info.format}",
        f"  preset: {info.preset}{', with ' if changed else ''}{' '.join(changed)}",
        f"  id: {', '.join(ids) or 'none (one series)'}; time: {time or 'none (row order)'}; "
        f"value: {first_few(values, _NAMED)}",
    ]
    if info.last_increment:
        counts = (f"{count:,} {what}" for what, count in info.last_increment.items())
        lines.append(f"  series in the latest run: {', '.join(counts)}")
    shown = info.series.sort("last_time", "name").head(limit)
    rows = [
        ("" if last is None else str(last), f"{held:,}", name)
        for name, last, held in shown.select("name", "last_time", "held_rows").rows()
    ]
    parts = ["\n".join(map(plain, lines))]
    if rows:
        parts.append(table(("learned until", "rows held", "series"), rows, right=("rows held",)))
    if left := info.series.height - len(rows):
        parts.append(f"{left:,} more: pick some with --series, or list all with --json.")
    return "\n\n".join(parts)
