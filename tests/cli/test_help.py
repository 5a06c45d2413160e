import importlib
import shlex
from dataclasses import fields

import click
import pytest

from rpe_fast import Options
from rpe_fast.cli import run
from rpe_fast.cli.entry import SUBCOMMANDS
from rpe_fast.cli.help_text import SECTIONS
from rpe_fast.options import flag


def commands():
    for name in SUBCOMMANDS:
        command = importlib.import_module(f"rpe_fast.cli.{name}").command
        if isinstance(command, click.Group):
            yield from ((f"{name} {own}", one) for own, one in command.commands.items())
        else:
            yield name, command


COMMANDS = dict(commands())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_every_flag_and_examples_that_parse(name, capsys):
    assert run([*name.split(), "--help"]) == 0
    text = capsys.readouterr().out
    command = COMMANDS[name]
    flags = [one for one in command.params if isinstance(one, click.Option)]
    assert all(one.help and one.opts[-1] in text for one in flags)
    assert command.examples
    for example in command.examples:
        assert example in text and example.startswith(f"rpe-fast {name} ")
        command.make_context(name, shlex.split(example.removeprefix(f"rpe-fast {name} ")))


def test_the_everyday_flags_come_first_with_the_default_presets_values(capsys):
    run(["score", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    everyday = text[text.index("Options:") : text.index(next(iter(SECTIONS)))]
    shown = {option.name for option in fields(Options) if f"{flag(option.name)} " in everyday}
    assert shown == {"threshold", "direction", "min_change", "bands"}
    assert "[default: 5.0]" in everyday and "[default: noise]" in text


def test_the_sections_name_only_flags_that_exist():
    known = {one.name for command in COMMANDS.values() for one in command.params}
    assert {name for names in SECTIONS.values() for name in names} <= known
