"""Fuzz a reader with atheris: `python -m tests.io.fuzz FORMAT FOLDER -max_total_time=300`.

Every input must give a table or an `InputError`. The first input behind each other exception is
saved in FOLDER, and the run goes on. The readers' corpus grows in FOLDER/corpus.
"""

import contextlib
import io
import logging
import sys
import traceback
from pathlib import Path

import rpe_fast
from rpe_fast.columns.times import ticks
from rpe_fast.columns.values import numbers
from rpe_fast.io.readers.footer import has_sound_pages, parse_footer
from rpe_fast.io.readers.monitoring.exposition import parse_series
from rpe_fast.io.readers.source import open_source
from tests.io import exports


def seeds(kind):
    def written(*names):
        return [(exports.TEXT | exports.BINARY)[name](0, 3) for name in names]

    exports.table(0, 3).write_parquet(parquet := io.BytesIO(), compression="uncompressed")
    return {
        "series": written("prometheus", "indented prometheus", "victoria"),
        "exposition": [
            *written("promtool", "openmetrics"),
            '# TYPE a counter\n{"a"} 1 2 # {b="c"} 3',
        ],
        "json": [*written("json lines", "json array", "telegraf"), '{"data": [{"value": 1}]}'],
        "influx": [
            *written("influx", "bare influx"),
            "#datatype tag,double,dateTime\na,b,c\nx,1,2",
        ],
        "csv": [
            exports.table(0, 3).write_csv(),
            "Time,wait\nJan 15 10:00,604 ms\nLINUX RESTART\nJan 15 10:01,1.84 s\n",
            "t;value\n12/31 23:59;950\n01/01 00:00;1,2 K\n",
        ],
        "labels": ['a.b{c="d\\\\ \\u00e9", "e f"="",}', '{"a"}'],
        "footer": [parquet.getvalue()],
        "binary": [*written("feather", "arrow stream", "workbook"), parquet.getvalue()],
    }[kind]


def read(path):
    """All that a run does with a file, short of scoring it."""
    with contextlib.suppress(rpe_fast.InputError), open_source(path) as source:
        columns = source.find_columns(None, None, None)
        frame = source.frame.collect()
        if columns.time is not None:
            ticks(frame[columns.time], columns)
        for name in columns.values:
            numbers(frame[name])


def read_labels(path):
    parse_series(path.read_bytes().decode(errors="replace"))


def read_footer(path):
    data = path.read_bytes()
    with contextlib.suppress(ValueError, EOFError):
        footer = parse_footer(data[-8 - int.from_bytes(data[-8:-4], "little") : -8])
        has_sound_pages(io.BytesIO(data), footer)


def main(kind, folder, *flags):
    import atheris

    target = {"labels": read_labels, "footer": read_footer}.get(kind, read)
    logging.disable(logging.WARNING)
    corpus = Path(folder, "corpus")
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(kind)):
        target(exports.write(corpus / f"seed-{number}", seed))
    for name, module in list(sys.modules.items()):
        if name.startswith(("rpe_fast.io", "rpe_fast.columns")):
            classes = [own for own in vars(module).values() if isinstance(own, type)]
            for owner in (module, *classes):
                for member in vars(owner).values():
                    if hasattr(member, "__code__") and member.__module__ == name:
                        atheris.instrument_func(member)

    def attempt(data):
        try:
            target(exports.write(Path(folder, "input"), data))
        except BaseException as error:  # A panic in Polars is no Exception.
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "rpe_fast" in frame.filename][-1]
            found = Path(folder, f"found-{Path(last.filename).stem}-{last.lineno}")
            if not found.exists():
                found.write_bytes(data)
                print(f"{found}: {error!r:.200}", flush=True)

    atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={folder}/", *flags], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
