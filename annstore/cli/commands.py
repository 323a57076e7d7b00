"""One function for each command: flags in, a call of the library, a summary out."""

import json
import os
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

import annstore
from annstore.api.types import CsvSettings, Executor
from annstore.cli import keywords
from annstore.cli.ids import INTEGERS, one_id, read_lists
from annstore.cli.keywords import given
from annstore.cli.messages import file_size, say, show_facts
from annstore.errors import CorruptIndexError, InputError
from annstore.notes import counted
from annstore.numbered import id_column_of
from annstore.options.calls import LateIds
from annstore.tables.options import CsvOptions
from annstore.tables.readers.extras import need

if TYPE_CHECKING:
    import pyarrow as pa

_CONNECT_SECONDS = 10
_CHECK_FAILED = 1


def build(arguments: Namespace) -> None:
    _refuse_to_replace(arguments.output, arguments.sources)
    started = time.perf_counter()
    with (
        _cluster(arguments) as executor,
        annstore.build(
            arguments.output,
            _source(arguments),
            executor=executor,
            progress=True,
            **given(arguments, keywords.NewIndex),
            **given(arguments, keywords.KeptIndex),
            **given(arguments, keywords.Sites),
            **given(arguments, keywords.Resources),
            **_reading(arguments),
        ) as index,
    ):
        facts = index.info()
    period = f" with the period {','.join(f'{x:g}' for x in facts['period'])}" if facts["period"] else ""
    say(
        f"Built {arguments.output}: {counted(facts['sites'], 'site')} in {facts['dim']}-D, "
        f"{facts['distance']}{period}, eps {facts['eps']:g}, {file_size(facts['bytes'])}, {_since(started)}"
    )


def join(arguments: Namespace) -> None:
    question = _question(arguments)
    inputs = [arguments.queries, arguments.sites, *_lists_of_ids(arguments)]
    _refuse_to_replace(getattr(arguments, "output", "-"), inputs)
    with _cluster(arguments) as executor:
        reader = annstore.join(
            arguments.queries,
            arguments.sites,
            executor=executor,
            site_csv=given(arguments, CsvSettings, prefix="site_"),
            **given(arguments, keywords.NewIndex),
            **given(arguments, keywords.SitesOfJoin),
            **given(arguments, keywords.Queries),
            **question,
            **_reading(arguments),
        )
    _write(reader, arguments, inputs)


def query(arguments: Namespace) -> None:
    if ("point" in arguments) + ("self" in arguments) + bool(arguments.sources) != 1:
        raise InputError("give either a SOURCE of queries or --point X,Y or --self")
    _refuse_together(arguments, "point", "coords", "carry")
    _refuse_together(arguments, "self", "coords", "skip")
    with _open(arguments) as index:
        question = _question(arguments)
        if "self" in arguments:
            reader = index.query_self(groups=getattr(arguments, "groups", None), **question)
        elif "point" in arguments:
            points = _points(arguments.point, index)
            limits = _limits_of_points(arguments, len(points), index)
            reader = index.query_table(points, **limits, **question, **_reading(arguments))
        else:
            columns = given(arguments, keywords.Queries)
            reader = index.query_table(_source(arguments), **columns, **question, **_reading(arguments))
        _write(reader, arguments, [arguments.index, *arguments.sources, *_lists_of_ids(arguments)])


def info(arguments: Namespace) -> None:
    with _open(arguments) as index:
        facts = index.info()
    if arguments.json:
        # JSON has no infinity, which tau can be.
        print(json.dumps(json.loads(json.dumps(facts), parse_constant=lambda name: None), indent=2))
    else:
        show_facts(facts)


def add(arguments: Namespace) -> None:
    with _open(arguments, "r+") as index:
        with index.transaction() as change:
            deleted = None
            if "delete" in arguments:
                deleted = change.delete(
                    _ids_for(index, arguments.delete, _csv_for_ids(arguments)),
                    memory=getattr(arguments, "memory", None),
                )
            count = change.add(
                _source(arguments),
                replace="replace" in arguments,
                progress=True,
                **given(arguments, keywords.Sites),
                **given(arguments, keywords.Resources),
                **_reading(arguments),
            )
        also = "" if deleted is None else f" and deleted {deleted:,}"
        say(f"Added {counted(count, 'site')}{also}; {arguments.index} holds {len(index):,}")


def update(arguments: Namespace) -> None:
    with _open(arguments, "r+") as index:
        count = index.update(
            _source(arguments),
            ids=getattr(arguments, "ids", None),
            progress=True,
            **given(arguments, keywords.Resources),
            **_reading(arguments),
        )
        say(f"Updated {counted(count, 'site')} of {arguments.index}")


def sync(arguments: Namespace) -> None:
    with _open(arguments, "r+") as index:
        added, updated, deleted = index.sync(
            _source(arguments),
            progress=True,
            **given(arguments, keywords.Sites),
            **given(arguments, keywords.Resources),
            **_reading(arguments),
        )
        say(
            f"Added {added:,}, updated {updated:,} and deleted {deleted:,}; "
            f"{arguments.index} holds {len(index):,}"
        )


def delete(arguments: Namespace) -> None:
    has_ids = bool(arguments.lists) or "ids" in arguments
    if has_ids == ("where" in arguments):
        raise InputError("name the sites to delete in one way: --ids 3,5, a file of ids, or --where")
    if "ids" in arguments and arguments.lists and all(map(INTEGERS.fullmatch, arguments.lists)):
        raise InputError("give the ids once: either after the index or with --ids")
    with _open(arguments, "r+") as index:
        csv, ids = CsvOptions.parse(given(arguments, CsvSettings)), None
        if arguments.lists:
            ids = _ids_for(index, arguments.lists, csv, getattr(arguments, "ids", None))
        elif has_ids:
            ids = _ids_for(index, [arguments.ids], csv)
        count = index.delete(ids, **given(arguments, keywords.Deleting))
        say(f"Deleted {counted(count, 'site')}; {arguments.index} holds {len(index):,}")


def compact(arguments: Namespace) -> None:
    started = time.perf_counter()
    with _open(arguments, "r+") as index:
        index.compact(progress=True, **given(arguments, keywords.Resources))
        say(f"Compacted {arguments.index}: {counted(len(index), 'site')}, {_since(started)}")


def verify(arguments: Namespace) -> int:
    try:
        with _open(arguments) as index:
            counts = index.verify(progress=True, full="full" in arguments)
    except CorruptIndexError as damage:
        say(f"annstore: damaged: {damage}")
        return _CHECK_FAILED
    show_facts(counts)
    say(f"No damage found in {arguments.index}")
    return 0


def export(arguments: Namespace) -> None:
    with _open(arguments) as index:
        _write(index.to_arrow(**given(arguments, keywords.Exporting)), arguments, [arguments.index])


def territories(arguments: Namespace) -> None:
    with _open(arguments) as index:
        inputs = [arguments.index, str(getattr(arguments, "clip", ""))]
        _write(index.territories(**given(arguments, keywords.Tracing)), arguments, inputs)


def backup(arguments: Namespace) -> None:
    _refuse_to_replace(arguments.output, [arguments.index])
    with _open(arguments) as index:
        index.backup(arguments.output, overwrite="overwrite" in arguments)
    say(f"Copied {arguments.index} to {arguments.output}: {file_size(os.path.getsize(arguments.output))}")


def plot(arguments: Namespace) -> None:
    _refuse_to_replace(arguments.output, [arguments.index])
    need("matplotlib", "plot", "this")
    from annstore.plot import save_map

    with _open(arguments) as index:
        save_map(index, arguments.output, progress=True, **given(arguments, keywords.Drawing))
    say(f"Drew {arguments.output}")


def demo(arguments: Namespace) -> int:
    from annstore.cli.demo import run_demo

    return 0 if run_demo(getattr(arguments, "output", None)) else _CHECK_FAILED


def _reading(arguments: Namespace) -> keywords.Reading:
    return given(arguments, keywords.Reading) | {"csv": given(arguments, CsvSettings)}


def _question(arguments: Namespace) -> keywords.Question:
    _refuse_together(arguments, "radius", "k", "eps", "max_distance", "ties")
    question = given(arguments, keywords.Question)
    if "allow" in arguments:
        question["allow"] = LateIds(partial(read_lists, arguments.allow, _csv_for_ids(arguments)))
    if "exclude" in arguments:
        question["exclude"] = LateIds(partial(read_lists, arguments.exclude, _csv_for_ids(arguments)))
    # A bar would be drawn through results that go to the same terminal.
    return question | {"progress": "output" in arguments or not os.isatty(1)}


def _lists_of_ids(arguments: Namespace) -> list[str]:
    return [*getattr(arguments, "allow", []), *getattr(arguments, "exclude", [])]


def _limits_of_points(arguments: Namespace, count: int, index: "annstore.Index") -> keywords.Queries:
    """Points have no columns, so these flags give the label and the id themselves."""
    limits: keywords.Queries = {}
    if "groups" in arguments:
        limits["groups"] = [arguments.groups] * count
    if "skip" in arguments:
        limits["skip"] = one_id(arguments.skip, id_column_of(index)).repeat(count)
    return limits


def _open(arguments: Namespace, mode: Literal["r", "r+"] = "r") -> "annstore.Index":
    return annstore.open(arguments.index, mode, **given(arguments, keywords.Opening))


def _source(arguments: Namespace) -> str | list[str]:
    return arguments.sources[0] if len(arguments.sources) == 1 else arguments.sources


def _points(points: list[list[float]], index: "annstore.Index") -> np.ndarray:
    dim = index.info()["dim"]
    for point in points:
        if len(point) != dim:
            raise InputError(f"--point has {counted(len(point), 'number')}, but the index is {dim}-D")
    return np.array(points)


def _csv_for_ids(arguments: Namespace) -> CsvOptions:
    """Beside a table of queries, the flags that place its header and fields are for that table alone."""
    csv = CsvOptions.parse(given(arguments, CsvSettings))
    has_table = getattr(arguments, "sources", True)
    return replace(csv, header_line=None, delimiter=None, types=None) if has_table else csv


def _ids_for(
    index: "annstore.Index", lists: Sequence[str], csv: CsvOptions, column: str | None = None
) -> np.ndarray:
    return read_lists(lists, csv, id_column_of(index), column)


def _write(reader: "pa.RecordBatchReader", arguments: Namespace, inputs: Sequence[str]) -> None:
    from annstore.tables.output.writers import write

    started = time.perf_counter()
    output = getattr(arguments, "output", "-")
    with closing(reader):
        _refuse_to_replace(output, inputs)
        rows = write(
            reader, output, format=getattr(arguments, "format", None), raw_text="raw_text" in arguments
        )
    if output != "-":
        say(f"Wrote {counted(rows, 'row')} to {output}, {_since(started)}")


def _refuse_to_replace(output: str, inputs: Sequence[str]) -> None:
    if os.path.exists(output) and any(
        os.path.exists(path) and os.path.samefile(path, output) for path in inputs
    ):
        raise InputError(f"{output} is also an input: choose another name for -o")


def _refuse_together(arguments: Namespace, flag: str, *others: str) -> None:
    if flag in arguments:
        for other in filter(arguments.__contains__, others):
            spelling = "-k" if other == "k" else "--" + other.replace("_", "-")
            raise InputError(f"{spelling} does not go with --{flag}")


def _since(started: float) -> str:
    return f"{time.perf_counter() - started:.2f} s"


@contextmanager
def _cluster(arguments: Namespace) -> Iterator[Executor | None]:
    """A Dask client for --scheduler, or None."""
    if "scheduler" not in arguments:
        yield None
        return
    need("distributed", "dask", "this")
    from distributed import Client
    from distributed.comm import get_address_host

    try:
        get_address_host(arguments.scheduler)  # A Client that fails on a malformed address dies noisily.
        client = Client(arguments.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {arguments.scheduler!r}: {error}") from None
    with client:
        yield client
