"""What is known of each series: its ids, its other steady columns, and the parts of its name."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from rpe_fast.analysis.scored.data import Scored
from rpe_fast.columns.labels import is_map, label_pairs
from rpe_fast.columns.series_names import as_text

_MOST_LABELS = 24
_MOST_PARTS = 5
# As in `cpu{host="a"}` and `cpu,host=a`.
_NAME = re.compile(r"[^={,;]+(?=[{,;])")
_PAIR = re.compile(r'(?<![\w.-])([\w.-]+)=(?:"((?:[^"\\]|\\.)*)"|([^,;}\s]*))')
# Names are split at the first of these sets of separators that most of them have.
_SEPARATORS = ("/|:,;", ".", "-_ ")
# A label is named if at most this many of its values cover this share of an incident's series.
_MOST_VALUES = 3
_COVERED_SHARE = 0.8
_LISTED_SHARE = 0.6


@dataclass(frozen=True)
class Label:
    """One label. `codes` has each series' place in `values`, or -1 where it has none."""

    name: str
    codes: np.ndarray
    values: pl.Series


def labels_of(scored: Scored, series: pl.DataFrame) -> list[Label]:
    """The labels that divide some series of a detailed catalog, each in a way of its own."""
    ids = [
        field
        for key, name in zip(scored.keys, scored.axis.columns.ids, strict=False)
        for field in _fields(series[key].alias(name))
    ]
    others = [series[key].alias(name) for key, name in scored.label_names.items() if key in series]
    metrics = pl.Series("metric", scored.metrics).gather(series["metric"])
    named = [_text(column) for column in (*ids, metrics, *others)]
    parts = [part for column in named[: len(ids) + 1] for part in _parts(column)]
    found: dict[bytes, Label] = {}
    for column in (*named, *parts):
        values = column.drop_nulls().unique(maintain_order=True)
        if 0 < len(values) < column.count() and column.n_unique() > 1:
            codes = column.cast(pl.Enum(values)).to_physical().cast(pl.Int64).fill_null(-1)
            label = Label(column.name, codes.to_numpy(), values)
            found.setdefault(label.codes.tobytes(), label)
    return list(found.values())[:_MOST_LABELS]


def _text(column: pl.Series) -> pl.Series:
    return pl.select(as_text(pl.lit(column), column.dtype)).to_series().alias(column.name)


def _fields(ids: pl.Series) -> Iterator[pl.Series]:
    """An id column, or else the labels that it holds: in a map or a struct, or as `key="value"`."""
    if ids.dtype == pl.Struct:
        for field in ids.struct.unnest():
            yield from _fields(field)
        return
    pairs: list[dict[Any, Any]] = []
    if is_map(ids.dtype):
        pairs = [dict(label_pairs(one) or ()) for one in ids.to_list()]
    elif 2 * (texts := _text(ids).fill_null("")).str.contains("=").sum() > len(ids):
        pairs = [{ids.name: match[0]} if (match := _NAME.match(text)) else {} for text in texts]
        for own, text in zip(pairs, texts, strict=True):
            own.update((key, quoted or bare) for key, quoted, bare in _PAIR.findall(text))
    keys = Counter(key for own in pairs for key in own)
    for key, _ in keys.most_common(_MOST_LABELS):
        values = (None if own.get(key) is None else str(own[key]) for own in pairs)
        yield pl.Series(str(key), values, pl.String)
    if not keys:
        yield ids


def _parts(names: pl.Series) -> Iterator[pl.Series]:
    """Each part of names such as `eu/web-1/cpu`, as patterns: `eu/*`, `*/web-1/*` and `*/cpu`."""
    for separators in _SEPARATORS:
        mark = f"[{re.escape(separators)}]".replace("\\ ", " ")
        if 2 * names.str.contains(mark).sum() > len(names):
            break
    else:
        return
    part = f"[^{mark[1:]}*"
    count = min(int(names.str.count_matches(mark).to_frame().max().item()) + 1, _MOST_PARTS)
    for place in range(count):
        before = f"(?:{part}{mark}){{{place - 1}}}{part}({mark})" if place else "()"
        pieces = names.str.extract_groups(f"^{before}({part})({mark}?)").struct.unnest()
        lead, text, trail = (pl.col(name) for name in pieces.columns)
        pattern = lead.str.replace("^.", "*$0") + text + trail.str.replace(".$", "$0*")
        yield pieces.select(pattern.alias(names.name)).to_series()


def shared_labels(labels: list[Label], members: np.ndarray, series: int) -> tuple[str, int, int]:
    """What sets some series apart from the fleet of so many, as in "region=eu-2, service=db".

    Also returns how many of `members` have those labels, and how many of the fleet do.
    """
    named: list[str] = []
    peers = np.arange(series)
    while len(members) > 1 and labels:
        choices = [_telling_values(label, members, peers) for label in labels]
        best = max(range(len(labels)), key=lambda place: choices[place][0])
        label = labels[best]
        gain, codes = choices[best]
        if gain <= 1:
            break
        named.append(f"{label.name}={'|'.join(sorted(label.values.gather(codes)))}")
        members, peers = (some[np.isin(label.codes[some], codes)] for some in (members, peers))
    return ", ".join(named), len(members), len(peers)


def _telling_values(
    label: Label, members: np.ndarray, peers: np.ndarray
) -> tuple[float, np.ndarray]:
    """The values of a label that best tell members from their peers, and the evidence for them.

    The evidence is a log likelihood ratio, less the cost of having picked those values.
    """
    own = label.codes[members]
    codes, counts = np.unique(own[own >= 0], return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MOST_VALUES]
    best = (0.0, codes[:0])
    for count in range(1, len(order) + 1):
        covered = counts[order[:count]].sum() / len(members)
        if covered < _COVERED_SHARE:
            continue
        chosen = codes[order[:count]]
        usual = np.isin(label.codes[peers], chosen).mean()
        # A list of most values says little.
        if covered > usual and (count == 1 or usual <= _LISTED_SHARE):
            gain = len(members) * divergence(covered, usual) - count * math.log(len(label.values))
            best = (float(gain), chosen) if gain > best[0] else best
    return best


def divergence(seen: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The Kullback-Leibler divergence of a share that was seen from the usual one."""
    tiny = 1e-300
    rest = (1 - seen) * np.log((1 - seen + tiny) / (1 - usual + tiny))
    total: np.ndarray = seen * np.log((seen + tiny) / (usual + tiny)) + rest
    return total
