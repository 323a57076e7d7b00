"""Calls that are committed together, by one switch of the manifest."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from annstore.construct.job import Resources
from annstore.contents.rows import SiteReader
from annstore.storage.manifest import Manifest
from annstore.storage.writer import Writer
from annstore.writing.revision import Revision

T = TypeVar("T")


class Change:
    """It is made under the writer's lock. `committed` reads the newest commit."""

    def __init__(self, writer: Writer, committed: SiteReader) -> None:
        committed.state.space.require_functions("a change")
        self._writer, self._reader = writer, committed
        self._manifest: Manifest = committed.state.manifest
        self._is_empty = True

    @property
    def reader(self) -> SiteReader:
        """It sees the calls so far."""
        reader = self._reader
        if reader.state.manifest is not self._manifest:
            state = reader.state.renewed(self._manifest)
            self._reader = SiteReader(state, self._writer.view(self._manifest), reader.spill_path)
        return self._reader

    def apply(self, act: Callable[[Revision], T], resources: Resources) -> T:
        """If it fails, the change is as it was before."""
        revision = Revision(self._writer, self.reader, resources)
        outcome = act(revision)
        if manifest := revision.manifest():
            self._manifest, self._is_empty = manifest, False
        return outcome

    def commit(self) -> None:
        if not self._is_empty:
            self._writer.commit(self._manifest)
