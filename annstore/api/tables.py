"""Turns the arguments of `query_table` and its kin into a stream of results."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from typing import Any

from annstore.api import arguments
from annstore.api.queries import begin_search, refuse_groups_unless_built_with
from annstore.api.question import Question
from annstore.api.rows import SiteReader
from annstore.api.windows import TableQuery
from annstore.errors import InputError
from annstore.tables.output.results import stream
from annstore.tables.sources import FileOptions, Source, open_source


@dataclass(frozen=True)
class TableCall:
    """What `query_table`, `query_self` and `join` have in common."""

    question: Question
    allow: Any
    exclude: Any
    workers: int
    memory: int
    progress: bool
    skip_bad_rows: bool = False

    @classmethod
    def checked(
        cls, question: Question, allow: Any, exclude: Any, workers: Any, memory: Any, *flags: bool
    ) -> "TableCall":
        return cls(
            question, allow, exclude, arguments.worker_count(workers), arguments.memory_budget(memory), *flags
        )

    def answer(self, reader: SiteReader, source: Source, **manner: Any) -> Any:
        """`manner` has further arguments of TableQuery."""
        if source.has_groups:
            refuse_groups_unless_built_with(reader.state)
        search = begin_search(reader, self.allow, self.exclude, self.workers, source.has_groups)
        return TableQuery(
            reader, search, source, self.question, self.skip_bad_rows, self.progress, self.memory, **manner
        ).stream()


def open_queries(
    reader: SiteReader, source: Any, files: FileOptions, allows_blanks: bool, **options: Any
) -> Source:
    state = reader.state
    return open_source(
        source,
        files,
        like=state.layout,
        axes=state.axes,
        queries=True,
        allows_blanks=allows_blanks,
        **options,
    )


def sites_as_queries(
    reader: SiteReader, path: PathLike[str] | str, memory: int, groups: Any, carry: Any
) -> Source:
    """Each skips itself. `groups` may be True, for the index's own."""
    layout = reader.state.layout
    if groups is True:
        refuse_groups_unless_built_with(reader.state)
        groups = layout.of("groups")[0].name
    if not (groups is None or groups is False or isinstance(groups, str)):
        raise InputError(f"groups must be True or the name of a stored column, not {groups!r:.60}")
    sites = stream(reader.state.restorer.schema, export(reader, path, memory))
    columns = {"skip": layout.of("ids")[0].name, "groups": groups or None, "keep": carry}
    return open_queries(reader, sites, FileOptions(), False, **columns)


def export(reader: SiteReader, path: PathLike[str] | str, memory: int) -> Generator[Any, None, None]:
    """The live sites as they went in: older segments first, and each in order of id."""
    for segment in reader.state.manifest.segments:
        deleted = reader.state.deleted(reader.snapshot, segment)
        with closing(reader.in_id_order(segment, deleted, path, memory)) as pieces:
            yield from (reader.restore(sites) for sites in pieces if len(sites.ids))
