"""The commands, their flags and their help."""

import argparse
import re
from typing import Any, NoReturn, TypeAlias

from annstore.cli import flags, values
from annstore.errors import InputError

# A flag that is not given is left out of the result, so the library's own default applies.
_LIBRARY_DEFAULT = argparse.SUPPRESS
_SOURCES = "Parquet, Arrow, CSV, workbook, GIS or .npy files, folders or globs; - is standard input"
_DISTANCES = (
    "euclidean, sqeuclidean, manhattan, chebyshev, minkowski:P, geographic, geodesic, mahalanobis, "
    "sqmahalanobis, ellipsoid, kl, itakura-saito, beta:B, reverse-kl, reverse-itakura-saito, reverse-beta:B, "
    "jensen-shannon, hellinger, cosine, or MODULE:NAME for one of your own"
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False,
            argument_default=_LIBRARY_DEFAULT,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **options,
        )
        # Otherwise argparse takes the value of "--point -73.9,40.7" for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


class _CommandParser(_Parser):
    """Lets flags come between files, as in ``query INDEX -k 3 SOURCE``."""

    _sorting = False

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if self._sorting:  # Before Python 3.13, the intermixed parser calls back here.
            return super().parse_known_args(args, namespace)
        self._sorting = True
        try:
            return self.parse_known_intermixed_args(args, namespace)
        finally:
            self._sorting = False


_Commands: TypeAlias = "argparse._SubParsersAction[_CommandParser]"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: object, **also_unused: object) -> None:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print(f"annstore {version('annstore')}")
        except PackageNotFoundError:
            print("annstore (run from its source, not installed)")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="annstore",
        description="Find nearest sites in an on-disk index, within a proven factor of 1+eps.",
        epilog=_examples(
            "demo",
            "join customers.csv stores.xlsx -o nearest.parquet",
            "build places.parquet -o places.ann --coords lon,lat --distance geographic",
            "query places.ann --point 2.35,48.86",
        ),
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", title="commands", parser_class=_CommandParser
    )
    parser.set_defaults(command=None)
    for define in (
        _join,
        _build,
        _query,
        _info,
        _add,
        _update,
        _sync,
        _delete,
        _compact,
        _verify,
        _export,
        _territories,
        _backup,
        _plot,
        _demo,
    ):
        define(commands)
    return parser


def _examples(*lines: str) -> str:
    return "\n".join(["examples:", *(f"  annstore {line}" for line in lines)])


def _command(commands: _Commands, name: str, summary: str, *examples: str) -> argparse.ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    return commands.add_parser(name, help=summary, description=description, epilog=_examples(*examples))


def _join(commands: _Commands) -> None:
    parser = _command(
        commands,
        "join",
        "give each row of one table the nearest rows of another",
        "join customers.csv stores.xlsx -o nearest.parquet",
        "join customers.csv stores.gpkg -k 3 --max-distance 25 --groups country",
        "join fixes.csv roads.gpkg --closest",
        "join homes.parquet schools.csv --radius 2 --count",
    )
    add = parser.add_argument
    add("queries", metavar="QUERIES", help=f"the rows to match: {_SOURCES}")
    add("sites", metavar="SITES", help="the rows to choose from: the same, or an index")
    add(
        "--distance",
        metavar="NAME",
        help=f"{_DISTANCES} (default: geographic for longitudes and latitudes, else euclidean)",
    )
    flags.period(parser)
    flags.unit(parser)
    flags.outlines(parser)
    flags.question(parser, how="left", eps="0, which is exact")
    flags.query_columns(parser, coords="of both tables (default: found by name)", carry="default: all")
    columns = flags.site_columns(parser, "site-")
    columns.add_argument(
        "--keep", **flags.NAMES, metavar="A,B", help="columns to copy to the results (default: all)"
    )
    flags.writing_tables(parser)
    flags.reading_tables(parser)
    add = parser.add_argument_group("reading the sites, where that differs").add_argument
    for kind in ("sheet", "layer"):
        add(f"--site-{kind}", metavar="NAME")
    flags.csv_flags(lambda flag, help, **options: add("--site-" + flag.removeprefix("--"), **options))
    flags.diagram(parser)
    flags.places_to_build(flags.resources(parser), "for the temporary index (default: TMPDIR)")


def _build(commands: _Commands) -> None:
    parser = _command(
        commands,
        "build",
        "make an index from tables of sites",
        "build places.parquet -o places.ann --coords lon,lat --ids id --weights weight",
        "build shops.csv -o shops.ann --coords lon,lat --distance geographic --keep name",
        "build 'parts/*.parquet' -o histograms.ann --coords bins --distance kl --memory 512MB",
    )
    add = parser.add_argument
    add("sources", nargs="+", metavar="SOURCE", help=_SOURCES)
    add("-o", "--output", required=True, metavar="INDEX", help="the file to write")
    add("--overwrite", action="store_true", help="replace an existing index, even while it is read")
    add("--distance", metavar="NAME", help=f"{_DISTANCES} (default euclidean)")
    flags.period(parser)
    flags.unit(parser)
    flags.outlines(parser)
    add("--eps", type=float, help="answers may be 1+EPS times as far as the best; 0 to 1 (default 0.1)")
    flags.diagram(parser)
    columns = flags.site_columns(parser)
    columns.add_argument(
        "--keep", **flags.NAMES, metavar="A,B", help="columns to return with results; '*' for the rest"
    )
    flags.reading_tables(parser)
    resources = flags.resources(parser)
    flags.waiting(resources)
    flags.places_to_build(resources, "for what does not fit in memory (default: beside the index)")


def _query(commands: _Commands) -> None:
    parser = _command(
        commands,
        "query",
        "find the nearest sites to each row of a table, or to a point",
        "query places.ann --point -73.99,40.73 -k 3",
        "query places.ann customers.csv --coords x,y --carry customer -o nearest.parquet",
        "query places.ann customers.csv --radius 25 --exclude closed.csv",
        "query places.ann --self -k 3",
    )
    flags.index_to_read(parser)
    add = parser.add_argument
    add("sources", nargs="*", default=[], metavar="SOURCE", help=_SOURCES)
    add(
        "--point",
        type=values.numbers,
        action="append",
        metavar="X,Y",
        help="one query, longitude first unless the index's --coords were not; may be repeated",
    )
    add("--self", action="store_true", help="the index's own sites are the queries, and find other sites")
    flags.question(parser, how="inner", eps="the index's own; 0 is exact")
    flags.query_columns(parser, coords="default: the index's own columns", carry="'*' for the rest")
    add(
        "--keep",
        **flags.NAMES,
        metavar="A,B",
        help="stored columns to return (default: the kept ones; '*': all)",
    )
    add("--workers", type=int, metavar="N", help="threads (default 1)")
    add("--cache", type=values.size, metavar="SIZE", help="memory for recent reads (default 256MB)")
    flags.memory(parser)
    flags.writing_tables(parser)
    flags.reading_tables(parser)


def _info(commands: _Commands) -> None:
    parser = _command(commands, "info", "describe an index", "info places.ann --json")
    flags.index_to_read(parser)
    parser.add_argument("--json", action="store_true", default=False, help="print one JSON object")


def _add(commands: _Commands) -> None:
    parser = _command(
        commands,
        "add",
        "add sites, by default from the columns that the index was built from",
        "add places.ann new.csv",
        "add places.ann moved.parquet --replace",
        "add places.ann opened.csv --delete closed.csv",
    )
    flags.index_to_change(parser)
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=_SOURCES)
    parser.add_argument("--replace", action="store_true", help="replace sites whose ids are present")
    parser.add_argument(
        "--delete",
        action="append",
        metavar="IDS",
        help=f"first delete these, in the same commit: {flags.IDS}",
    )
    flags.site_columns(parser)
    flags.reading_tables(parser)
    flags.waiting(flags.resources(parser))


def _update(commands: _Commands) -> None:
    parser = _command(
        commands, "update", "change some columns of some sites, by id", "update shops.ann new_hours.csv"
    )
    flags.index_to_change(parser)
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE", help=f"ids, and the columns to change: {_SOURCES}"
    )
    parser.add_argument("--ids", metavar="COLUMN", help="the column of ids (default: the index's own)")
    flags.reading_tables(parser)
    flags.waiting(flags.resources(parser))


def _sync(commands: _Commands) -> None:
    parser = _command(
        commands,
        "sync",
        "make an index equal to a table, and write only what differs",
        "sync shops.ann shops.parquet",
    )
    flags.index_to_change(parser)
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=f"every site: {_SOURCES}")
    flags.site_columns(parser)
    flags.reading_tables(parser)
    flags.waiting(flags.resources(parser))


def _delete(commands: _Commands) -> None:
    parser = _command(
        commands,
        "delete",
        "delete sites by id, or by a condition",
        "delete places.ann --ids 2988507,2643743",
        "delete places.ann closed.csv --ids shop",
        'delete places.ann --where "population < 100"',
    )
    flags.index_to_change(parser)
    parser.add_argument("lists", nargs="*", default=[], metavar="IDS", help=flags.IDS)
    parser.add_argument("--ids", help="the ids themselves or, after a file, the column that holds them")
    flags.where(parser.add_argument, "instead of ids, delete")
    parser.add_argument("--missing-ok", action="store_true", help="pass over ids that the index lacks")
    flags.memory(parser)
    flags.csv_flags(
        parser.add_argument_group("reading a CSV file (its form is detected unless given)").add_argument
    )
    flags.waiting(parser)


def _compact(commands: _Commands) -> None:
    parser = _command(
        commands,
        "compact",
        "rewrite an index that has had many changes, for faster queries",
        "compact places.ann",
    )
    flags.index_to_change(parser)
    flags.waiting(flags.resources(parser))


def _verify(commands: _Commands) -> None:
    parser = _command(commands, "verify", "check a whole index; exit with 1 on damage", "verify places.ann")
    flags.index_to_read(parser)
    parser.add_argument(
        "--full", action="store_true", help="also prove again that every answer keeps the bound"
    )


def _export(commands: _Commands) -> None:
    parser = _command(commands, "export", "write the sites as a table", "export places.ann -o sites.parquet")
    flags.index_to_read(parser)
    flags.where(parser.add_argument, "write")
    flags.memory(parser)
    flags.writing_tables(parser)


def _territories(commands: _Commands) -> None:
    parser = _command(
        commands,
        "territories",
        "write the polygons in which each site of a 2-D index is the nearest",
        "territories stores.ann -o catchments.gpkg --clip france.gpkg",
        "territories stores.ann -o catchments.geojson --clip -5,42,9,51 --tolerance 0.001",
    )
    flags.index_to_read(parser)
    flags.clip(parser, "the sites' box, with a margin")
    add = parser.add_argument
    add(
        "--tolerance",
        type=float,
        metavar="T",
        help="the error of a boundary, in degrees on the globe and else in the coordinates' unit "
        "(default: 1e-4 of the clip's diagonal)",
    )
    flags.where(add, "consider")
    add("--keep", **flags.NAMES, metavar="A,B", help="stored columns to return (default: the kept ones)")
    flags.memory(parser)
    flags.writing_tables(parser)


def _backup(commands: _Commands) -> None:
    parser = _command(
        commands,
        "backup",
        "write a consistent copy, while the index is in use",
        "backup places.ann -o copy.ann",
    )
    flags.index_to_read(parser)
    parser.add_argument("-o", "--output", required=True, metavar="COPY", help="the file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")


def _plot(commands: _Commands) -> None:
    parser = _command(
        commands,
        "plot",
        "draw each site's territory in a 2-D index",
        "plot places.ann -o map.png",
        "plot places.ann -o france.png --box -5,42,9,51 --label name --cells",
    )
    flags.index_to_read(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="IMAGE", help="a .png, .jpg, .svg or .pdf file")
    add("--box", type=values.box, metavar="LEFT,BOTTOM,RIGHT,TOP", help="default: the clip, or all the sites")
    flags.clip(parser, "none")
    flags.where(add, "draw")
    add("--cells", action="store_true", help="also draw the boxes into which the index divides space")
    add("--label", metavar="COLUMN", help="name the largest territories by this stored column")
    add("--title", metavar="TEXT", help="a line above the map")
    add("--size", type=int, metavar="PIXELS", help="the map's longer side (default 1200)")
    add("--eps", type=float, help="draw the answers at this eps (default 0: the true territories)")
    add("--workers", type=int, metavar="N", help="threads (default 1)")


def _demo(commands: _Commands) -> None:
    parser = _command(commands, "demo", "index a sample of real places, and query it", "demo", "demo -o demo")
    parser.add_argument("-o", "--output", metavar="FOLDER", help="leave the sample and its indexes here")
