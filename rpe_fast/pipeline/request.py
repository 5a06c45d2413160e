"""What a job was asked to do."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rpe_fast.batch.period import Asked
from rpe_fast.columns import Names
from rpe_fast.io.readers.interface import ReadOptions
from rpe_fast.io.readers.source import Source, open_source
from rpe_fast.options import Options
from rpe_fast.pipeline.pruning import FileFilter
from rpe_fast.pipeline.row_groups import RowGroups

if TYPE_CHECKING:
    from rpe_fast.state.file import SavedState


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `score_file`, checked, with the drafts that the run is to write."""

    sources: Any
    target: Path
    draft: Path
    state: Path | None
    state_draft: Path | None
    expire_after: str | None
    lateness: str | None
    asked: Asked
    id: Names
    time: str | None
    value: Names
    prefix: str
    raw_text: bool
    reading: ReadOptions
    preset: str
    options: Options
    threads: int | None
    memory: int | None

    @property
    def scratch(self) -> Path:
        return self.draft.parent

    def saved_state(self) -> "SavedState | None":
        """The state to carry on from, if there is one that holds a series."""
        if self.state is None or not self.state.exists():
            return None
        from rpe_fast.state.file import read_state

        saved = read_state(self.state).with_options(self.options)
        return saved if saved.height else None

    def open(
        self, groups: RowGroups, saved: "SavedState | None", files: FileFilter | None = None
    ) -> Source:
        """The input, read as the state's was. Row groups too large for the budget are rewritten."""
        id = self.id
        time_format = self.reading.time_format
        earlier = None if saved is None else saved.header.columns
        if saved is not None:
            id = saved.header.columns.ids if id is None else id
            time_format = time_format or saved.header.columns.time_format
        return open_source(
            self.sources,
            replace(self.reading, id=id, time_format=time_format, earlier=earlier),
            scratch=self.scratch,
            needs_pyarrow=groups.are_too_large,
            select=files,
        )


def absolute(sources: Any) -> Any:
    """The sources as a worker in another folder would name them."""
    if isinstance(sources, list | tuple | set | Iterator):
        return [absolute(source) for source in sources]
    if not isinstance(sources, str | os.PathLike) or "://" in os.fsdecode(sources):
        return sources
    return os.path.abspath(os.path.expanduser(sources))
