"""One function for each command: flags in, a call of the library, a summary out."""

import json
import os
import re
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

import annstore
from annstore.cli.messages import file_size, say, show_facts
from annstore.errors import CorruptIndexError, InputError
from annstore.notes import counted
from annstore.tables.options import CsvOptions, FileOptions
from annstore.tables.readers.extras import need

if TYPE_CHECKING:
    import pyarrow as pa

_SITE_COLUMNS = ("coords", "ids", "weights", "costs", "precisions", "covariances", "offsets", "groups")
_QUERY_COLUMNS = ("coords", "carry", "groups", "skip")
_CSV_FLAGS = [option.name for option in fields(CsvOptions)]
_RESOURCES = ("memory", "workers")
_ID_LIST = re.compile(r"\s*[-+]?\d{1,99}(\s*,\s*[-+]?\d{1,99})*\s*")
_CONNECT_SECONDS = 10
_CHECK_FAILED = 1


def build(arguments: Namespace) -> None:
    _refuse_to_replace(arguments.output, arguments.sources)
    settings = _given(arguments, "keep", "distance", "eps", "diagram", "convexify", "overwrite", "scratch")
    settings |= _given(arguments, "period", "timeout") | _site_options(arguments)
    started = time.perf_counter()
    with (
        _cluster(arguments) as executor,
        annstore.build(arguments.output, _source(arguments), executor=executor, **settings) as index,
    ):
        facts = index.info()
    period = f" with the period {','.join(f'{x:g}' for x in facts['period'])}" if facts["period"] else ""
    say(
        f"Built {arguments.output}: {counted(facts['sites'], 'site')} in {facts['dim']}-D, "
        f"{facts['distance']}{period}, eps {facts['eps']:g}, {file_size(facts['bytes'])}, {_since(started)}"
    )


def join(arguments: Namespace) -> None:
    options = _given(arguments, "distance", "keep", "diagram", "convexify", "scratch", *_SITE_COLUMNS)
    options |= _given(arguments, "period", "site_coords", "site_groups", "site_sheet", "site_layer")
    site_flags = _given(arguments, *(f"site_{flag}" for flag in _CSV_FLAGS))
    options["site_csv"] = {flag.removeprefix("site_"): value for flag, value in site_flags.items()}
    options |= _question(arguments, getattr(arguments, "ids", "id")) | _given(arguments, *_QUERY_COLUMNS)
    inputs = [arguments.queries, arguments.sites, *_lists_of_ids(arguments)]
    _refuse_to_replace(getattr(arguments, "output", "-"), inputs)
    with _cluster(arguments) as executor:
        reader = annstore.join(
            arguments.queries, arguments.sites, executor=executor, **options, **_reading_options(arguments)
        )
    _write(reader, arguments, inputs)


def query(arguments: Namespace) -> None:
    if ("point" in arguments) + ("self" in arguments) + bool(arguments.sources) != 1:
        raise InputError("give either a SOURCE of queries or --point X,Y or --self")
    _refuse_together(arguments, "point", "coords", "carry")
    _refuse_together(arguments, "self", "coords", "skip")
    with _open(arguments) as index:
        options = _question(arguments, index.info()["columns"]["ids"] or "id") | _given(
            arguments, *_QUERY_COLUMNS
        )
        if "self" in arguments:
            reader = index.query_self(**options)
        elif "point" in arguments:
            points = _points(arguments.point, index)
            options |= _limits_of_points(arguments, len(points)) | _reading_options(arguments)
            reader = index.query_table(points, **options)
        else:
            reader = index.query_table(_source(arguments), **options, **_reading_options(arguments))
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
        count = index.add(_source(arguments), **_site_options(arguments), **_given(arguments, "replace"))
        say(f"Added {counted(count, 'site')}; {arguments.index} holds {len(index):,}")


def delete(arguments: Namespace) -> None:
    if not arguments.lists and "ids" not in arguments:
        raise InputError("name the sites to delete: --ids 3,5 or a file of ids")
    if "ids" in arguments and arguments.lists and all(map(_ID_LIST.fullmatch, arguments.lists)):
        raise InputError("give the ids once: either after the index or with --ids")
    with _open(arguments, "r+") as index:
        id_column = index.info()["columns"]["ids"] or "id"
        if arguments.lists:
            ids = _read_ids(
                arguments.lists, id_column, _given(arguments, *_CSV_FLAGS), getattr(arguments, "ids", None)
            )
        else:
            ids = _read_ids([arguments.ids], id_column, _given(arguments, *_CSV_FLAGS))
        say(f"Deleted {counted(index.delete(ids), 'site')}; {arguments.index} holds {len(index):,}")


def compact(arguments: Namespace) -> None:
    started = time.perf_counter()
    with _open(arguments, "r+") as index:
        index.compact(progress=True, **_given(arguments, *_RESOURCES))
        say(f"Compacted {arguments.index}: {counted(len(index), 'site')}, {_since(started)}")


def verify(arguments: Namespace) -> int:
    try:
        with _open(arguments) as index:
            counts = index.verify(progress=True, **_given(arguments, "full"))
    except CorruptIndexError as damage:
        say(f"annstore: damaged: {damage}")
        return _CHECK_FAILED
    show_facts(counts)
    say(f"No damage found in {arguments.index}")
    return 0


def export(arguments: Namespace) -> None:
    with _open(arguments) as index:
        _write(index.to_arrow(**_given(arguments, "memory")), arguments, [arguments.index])


def backup(arguments: Namespace) -> None:
    _refuse_to_replace(arguments.output, [arguments.index])
    with _open(arguments) as index:
        index.backup(arguments.output, **_given(arguments, "overwrite"))
    say(f"Copied {arguments.index} to {arguments.output}: {file_size(os.path.getsize(arguments.output))}")


def plot(arguments: Namespace) -> None:
    _refuse_to_replace(arguments.output, [arguments.index])
    need("matplotlib", "plot", "this")
    from annstore.plot import save_map

    options = _given(arguments, "box", "cells", "label", "title", "size", "eps", "workers")
    with _open(arguments) as index:
        save_map(index, arguments.output, progress=True, **options)
    say(f"Drew {arguments.output}")


def demo(arguments: Namespace) -> int:
    from annstore.cli.demo import run_demo

    return 0 if run_demo(getattr(arguments, "output", None)) else _CHECK_FAILED


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if name in arguments}


def _reading_options(arguments: Namespace) -> dict[str, Any]:
    return {
        "csv": _given(arguments, *_CSV_FLAGS) or None,
        **_given(arguments, "skip_bad_rows", "sheet", "layer"),
    }


def _question(arguments: Namespace, id_column: str) -> dict[str, Any]:
    _refuse_together(arguments, "radius", "k", "eps", "max_distance", "ties")
    options = _given(arguments, "k", "radius", "count", "ties", "how", "eps", "max_distance", *_RESOURCES)
    for name, lists in _given(arguments, "allow", "exclude").items():
        options[name] = _read_ids(lists, id_column, _csv_for_ids(arguments))
    # A bar would be drawn through results that go to the same terminal.
    return options | {"progress": "output" in arguments or not os.isatty(1)}


def _lists_of_ids(arguments: Namespace) -> list[str]:
    return [text for lists in _given(arguments, "allow", "exclude").values() for text in lists]


def _limits_of_points(arguments: Namespace, count: int) -> dict[str, Any]:
    """Points have no columns, so these flags give the label and the id themselves."""
    limits = _given(arguments, "groups", "skip")
    if "skip" in limits:
        if not re.fullmatch(r"[-+]?\d{1,99}", limits["skip"]):
            raise InputError(f"with --point, --skip is one id, not {limits['skip']!r}")
        limits["skip"] = int(limits["skip"])
    return {name: [value] * count for name, value in limits.items()}


def _site_options(arguments: Namespace) -> dict[str, Any]:
    return {"progress": True, **_given(arguments, *_SITE_COLUMNS, *_RESOURCES), **_reading_options(arguments)}


def _open(arguments: Namespace, mode: Literal["r", "r+"] = "r") -> "annstore.Index":
    return annstore.open(arguments.index, mode, **_given(arguments, "cache", "immutable", "timeout"))


def _source(arguments: Namespace) -> str | list[str]:
    return arguments.sources[0] if len(arguments.sources) == 1 else arguments.sources


def _points(points: list[list[float]], index: "annstore.Index") -> np.ndarray:
    dim = index.info()["dim"]
    for point in points:
        if len(point) != dim:
            raise InputError(f"--point has {counted(len(point), 'number')}, but the index is {dim}-D")
    return np.array(points)


def _csv_for_ids(arguments: Namespace) -> dict[str, Any]:
    """Beside a table of queries, the flags that place its header and fields are for that table alone."""
    has_table = getattr(arguments, "sources", True)
    shared = [
        flag for flag in _CSV_FLAGS if not has_table or flag not in ("header_line", "delimiter", "types")
    ]
    return _given(arguments, *shared)


def _read_ids(
    lists: Sequence[str], id_column: str, csv: dict[str, Any], column: str | None = None
) -> np.ndarray:
    """Join lists of ids, each written out or in a file."""
    from annstore.tables.sources import read_ids

    found = []
    for text in lists:
        try:
            if _ID_LIST.fullmatch(text):
                found.append(np.array([int(part) for part in text.split(",")], dtype=np.int64))
            else:
                found.append(read_ids(text, column, FileOptions(CsvOptions.parse(csv)), default=id_column))
        except FileNotFoundError:
            raise InputError(f"{text!r} is neither a file nor ids between commas") from None
        except OverflowError:
            raise InputError(f"an id in {text!r} does not fit in 64 bits") from None
    return np.concatenate(found)


def _write(reader: "pa.RecordBatchReader", arguments: Namespace, inputs: Sequence[str]) -> None:
    from annstore.tables.output.writers import write

    started = time.perf_counter()
    output = getattr(arguments, "output", "-")
    with closing(reader):
        _refuse_to_replace(output, inputs)
        rows = write(reader, output, **_given(arguments, "format", "raw_text"))
    if output != "-":
        say(f"Wrote {counted(rows, 'row')} to {output}, {_since(started)}")


def _refuse_to_replace(output: str, inputs: Sequence[str]) -> None:
    if os.path.exists(output) and any(
        os.path.exists(path) and os.path.samefile(path, output) for path in inputs
    ):
        raise InputError(f"{output} is also an input: choose another name for -o")


def _refuse_together(arguments: Namespace, flag: str, *others: str) -> None:
    if flag in arguments:
        for other in _given(arguments, *others):
            spelling = "-k" if other == "k" else "--" + other.replace("_", "-")
            raise InputError(f"{spelling} does not go with --{flag}")


def _since(started: float) -> str:
    return f"{time.perf_counter() - started:.2f} s"


@contextmanager
def _cluster(arguments: Namespace) -> Iterator[Any]:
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
