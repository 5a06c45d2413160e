"""The generated parts of pages: the public names' docstrings, and the options' help."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import rpe_fast
from rpe_fast.options import Options

GROUPS = {
    "Scoring": ("score", "score_file", "Summary", "residuals", "Detector", "Result", "Options"),
    "After scoring": ("events", "incidents", "evaluate", "plot"),
    "Series, states and kernels": (
        "inspect",
        "show_state",
        "StateInfo",
        "forget_series",
        "compile",
    ),
    "Errors": ("InputError", "TemporaryError"),
}
# The options that operators set, with the section that explains each.
_EVERYDAY = {
    "threshold": "evaluate.md",
    "direction": "default-preset.md#direction",
    **{
        name: f"default-preset.md#{name}"
        for name in ("min_change", "bands", "season", "timezone", "adapt_after", "ignore")
    },
    "counter": "inputs.md#counters",
    "counters": "inputs.md#counters",
    "step": "inputs.md#steps-and-gaps",
}
_GENERATED = re.compile(r"(<!-- ([\w ]+): written by docs/scripts -->\n).*?(<!-- end -->)", re.S)
_SECTION = re.compile(r"^(Args|Attributes|Returns|Example):\n", re.MULTILINE)
_INTERNAL = ("from_tally",)
_WIDTH = 100


def refreshed(page: str) -> str:
    """A page with its generated parts written anew."""
    parts = {
        "public names": _public_names,
        "everyday options": lambda: _options(list(_EVERYDAY)),
        "model options": lambda: _options(
            [option.name for option in fields(Options) if option.name not in _EVERYDAY]
        ),
    }
    return _GENERATED.sub(lambda found: f"{found[1]}\n{parts[found[2]]()}\n\n{found[3]}", page)


def sections(thing: Any) -> dict[str, str]:
    """A docstring's sections by their titles. The text before the first has the title ""."""
    text, *rest = _SECTION.split(inspect.cleandoc(thing.__doc__ or "") + "\n")
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return {"": text.strip(), **dict(zip(rest[::2], bodies, strict=True))}


def entries(section: str) -> dict[str, str]:
    """From the names on each line of Args or Attributes to their meaning."""
    lines = re.sub(r"\n +", " ", section).splitlines()
    return dict(line.split(": ", 1) for line in lines)


def members(kind: Any) -> Iterator[tuple[str, Any]]:
    """The public methods and properties of a class, other than those among its Attributes."""
    for name, member in vars(kind).items() if inspect.isclass(kind) else ():
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | property)
        if is_method and not name.startswith("_") and member.__doc__ and name not in _INTERNAL:
            yield name, getattr(kind, name)


def parameters(thing: Any) -> list[inspect.Parameter]:
    """What a caller passes, without annotations. Results and errors are not made by callers."""
    if thing is Options:
        return [inspect.Parameter("fields", inspect.Parameter.VAR_KEYWORD)]
    if not (inspect.isroutine(thing) or thing is rpe_fast.Detector):
        return []
    own = inspect.signature(thing).parameters.values()
    return [one.replace(annotation=one.empty) for one in own if one.name != "self"]


def _public_names() -> str:
    parts = [
        "\n".join(
            f"- {title}: " + ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
            for title, names in GROUPS.items()
        )
    ]
    for title, names in GROUPS.items():
        parts.append(f"## {title}")
        for name in names:
            thing = getattr(rpe_fast, name)
            parts += [f"### {name}", *_described(name, thing)]
            for own, member in members(thing):
                parts += [f"#### {name}.{own}", *_described(own, member)]
    return "\n\n".join(parts)


def _described(name: str, thing: Any) -> Iterator[str]:
    if own := parameters(thing):
        call = f"{name}{inspect.Signature(own)}"
        yield f"```text\n{textwrap.fill(call, _WIDTH, subsequent_indent='    ')}\n```"
    for title, body in sections(thing).items():
        if title in ("Args", "Attributes"):
            header = f"| {'Argument' if title == 'Args' else 'Attribute'} | Meaning |\n|---|---|"
            rows = (
                f"| `{names.replace(', ', '`, `')}` | {meaning} |"
                for names, meaning in entries(body).items()
            )
            yield "\n".join([header, *rows])
        elif title == "Example":
            yield f"```pycon\n{body}\n```"
        else:
            yield f"**Returns:** {body}" if title else body


def _options(names: list[str]) -> str:
    known = {option.name: option.metadata for option in fields(Options)}
    fleet = Options.from_preset("fleet").as_dict()
    paper = Options.from_preset("paper").as_dict()
    rows = ["| Option | Meaning | Default | In `paper`, if different |", "|---|---|---|---|"]
    for name in names:
        title = f"[`{name}`]({_EVERYDAY[name]})" if name in _EVERYDAY else f"`{name}`"
        meaning = known[name]["help"].replace("*", r"\*")
        if choices := known[name]["choices"]:
            meaning += " One of " + ", ".join(f"`{choice}`" for choice in choices) + "."
        other = "" if paper[name] == fleet[name] else f"`{paper[name]}` "
        rows.append(f"| {title} | {meaning} | `{fleet[name]}` | {other}|")
    return "\n".join(rows)
