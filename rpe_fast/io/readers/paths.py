"""The files that paths, globs and folders stand for, and the partition values in their names."""

import glob
import logging
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import polars as pl

from rpe_fast.errors import InputError
from rpe_fast.support.terminal import plain

PARQUET_NAME = re.compile(r".*\.(parquet|parq|pqt?)(\.(gzip|gz|snappy|zstd?|lz4))?", re.I | re.S)
CSV_NAME = re.compile(r".*\.(csv|tsv|tab|psv)(\.(gz|bz2|xz|zst|zip))?", re.I | re.S)
_PACKED = r"(\.(gz|bz2|xz|zst|zip))?"
# A folder is read as the first of these kinds that it holds.
_OTHER_NAMES = (
    CSV_NAME,
    re.compile(r".*\.(arrows?|feather|ipc)", re.I | re.S),
    re.compile(rf".*\.(jsonl?|ndjson){_PACKED}", re.I | re.S),
    re.compile(rf".*\.(prom|om|openmetrics){_PACKED}", re.I | re.S),
    re.compile(r".*\.xls[xm]", re.I | re.S),
)
_WILDCARD = re.compile(r"[*?\[]")
_NO_PARTITION = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
_log = logging.getLogger("rpe_fast")


class File(NamedTuple):
    """An input file, and the `key=value` folders that it lies in."""

    path: Path
    partition: dict[str, str]


def find_files(names: Sequence[str]) -> list[File]:
    """The files of these inputs, in order, each once."""
    files: dict[str, File] = {}
    for name in names:
        for path, root in _expand(name):
            if len(names) > 1 or not os.path.lexists(os.path.expanduser(name)):
                # A glob, or the shell's expansion of one, may start inside the partitions.
                while "=" in root.name:
                    root = root.parent
            folders = (part.partition("=") for part in path.relative_to(root).parts[:-1])
            partition = {unquote(key): unquote(text) for key, sign, text in folders if key and sign}
            files.setdefault(os.path.realpath(path), File(path, partition))
    data = (file.path for file in files.values() if PARQUET_NAME.fullmatch(file.path.name))
    for folder in {above for own in {path.parent for path in data} for above in _and_above(own)}:
        _check_is_no_table(folder)
    return list(files.values())


def _and_above(folder: Path) -> list[Path]:
    folder = Path(os.path.realpath(folder))
    return [folder, *folder.parents]


def _check_is_no_table(folder: Path) -> None:
    """Refuse to read a table's files directly, as they include the rows that it has deleted."""
    if os.path.isdir(folder / "_delta_log"):
        raise InputError(
            f"{folder} is a Delta table, whose files include deleted rows: name that folder itself"
        )
    is_iceberg = os.path.isdir(folder / "metadata") and any(folder.glob("metadata/*.metadata.json"))
    if is_iceberg or os.path.isdir(folder / ".hoodie"):
        raise InputError(
            f"{folder} is an Iceberg or Hudi table, whose files include deleted rows: "
            "read it with Polars or Spark and pass the frame to rpe_fast.score, or export it"
        )


def _expand(name: str) -> Iterator[tuple[Path, Path]]:
    """Each file of one input, with the folder below which partitions count."""
    path = Path(os.path.expanduser(name))
    if name and os.path.isdir(path / "_delta_log"):
        yield path, path.parent
    elif name and os.path.isdir(path):
        yield from ((file, path) for file in _data_files(path, _walk(path)))
    elif name and os.path.exists(path):
        yield path, path.parent
    elif _WILDCARD.search(name):
        root = next(parent for parent in path.parents if not _WILDCARD.search(str(parent)))
        found: list[Path] = []
        for match in map(Path, glob.glob(str(path), recursive=True)):
            # Markers and work folders are left out, unless the pattern itself spells them.
            parts = set(match.relative_to(root).parts)
            if path.name.startswith("_") or not any(map(_is_hidden, parts - set(path.parts))):
                found += _walk(match) if match.is_dir() else [match]
        if not found:
            raise InputError(f"no file matches {name}: check the pattern")
        chosen = (
            sorted(found, key=_natural) if path.suffix[1:].isalnum() else _data_files(path, found)
        )
        yield from ((file, root) for file in chosen)
    else:
        raise InputError(f"no such file or folder: {name or repr(name)}")


def _is_hidden(name: str) -> bool:
    return (name.startswith(("_", ".", "~$")) and "=" not in name) or name.endswith("$folder$")


def _walk(folder: Path) -> list[Path]:
    files: list[Path] = []
    pending = [folder]
    seen = set()
    while pending:
        current = pending.pop()
        if (real := os.path.realpath(current)) not in seen:
            seen.add(real)
            _check_is_no_table(current)
            for entry in current.iterdir():
                if not _is_hidden(entry.name):
                    (pending if entry.is_dir() else files).append(entry)
    return files


def _data_files(source: Path, files: list[Path]) -> list[Path]:
    """The Parquet files among `files`, or else those of the first other kind."""
    parquet = [file for file in files if PARQUET_NAME.fullmatch(file.name) or _is_parquet(file)]
    kinds = ([file for file in files if kind.fullmatch(file.name)] for kind in _OTHER_NAMES)
    tables = next(filter(None, kinds), [])
    if not parquet and not tables:
        raise InputError(
            f"{source} holds no Parquet or CSV files, nor others that are read: name the files"
        )
    if left := sorted(set(files) - set(parquet or tables)):
        _log.warning(
            plain(f"{source}: left out {len(left):,} files of another kind, such as {left[0]}")
        )
    return sorted(parquet or tables, key=_natural)


def _is_parquet(file: Path) -> bool:
    """Hive and Trino write files with no suffix."""
    if file.suffix[1:].isalpha() or not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def _natural(path: Path) -> list[str | int]:
    """A sort key that puts part-2 before part-10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if position % 2 else piece for position, piece in enumerate(pieces)]


def partition_columns(files: Sequence[File]) -> pl.DataFrame:
    """A row for each file. A column is text unless another type spells every value the same."""
    keys = dict.fromkeys(key for file in files for key in file.partition)
    columns = []
    for key in keys:
        spelled = (file.partition.get(key, "") for file in files)
        text = pl.Series(
            key, [None if s in _NO_PARTITION else plain_text(s) for s in spelled], pl.String
        )
        columns.append(_typed(text))
    return pl.DataFrame(columns)


def plain_text(name: str) -> str:
    """Part of a file name as valid text, whatever bytes it holds."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _typed(text: pl.Series) -> pl.Series:
    if text.count():
        for typed in (
            text.cast(pl.Int64, strict=False),
            text.cast(pl.Float64, strict=False),
            text.str.to_date("%Y-%m-%d", strict=False),
            (text == "true"),
        ):
            if typed.cast(pl.String).equals(text):
                return typed
    return text
