"""Bring the reference, the table of options and the examples' outputs up to date."""

import sys
import tempfile
from pathlib import Path

from docs.scripts import examples, reference


def main(names: list[str]) -> None:
    """Refresh the pages with these file names, or all."""
    for name, path in examples.PAGES.items():
        if names and name not in names:
            continue
        before = path.read_text("utf-8")
        text = reference.refreshed(before)
        if examples.shows_output(text):
            with tempfile.TemporaryDirectory() as folder:
                text = examples.run_page(text, Path(folder))
        if text != before:
            path.write_text(text, "utf-8")
            print(f"Updated {name}")


main(sys.argv[1:])
