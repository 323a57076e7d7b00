"""Groups of flags that several commands take. Each function adds its own to a parser."""

import argparse
from collections.abc import Callable
from typing import Any

from annstore.cli import values

NAMES: dict[str, Any] = {"type": values.names, "action": "extend"}
IDS = "ids between commas, or a file of them"


def index_to_read(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", metavar="INDEX", help="the index file")
    parser.add_argument("--immutable", action="store_true", help="take no locks: nobody writes this file")
    _own_distance(parser)


def index_to_change(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", metavar="INDEX", help="the index file to change")
    _own_distance(parser)


def _own_distance(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--distance", metavar="MODULE:NAME", help="the Gauge or Bregman that the index was built with, if any"
    )


def question(parser: argparse.ArgumentParser, how: str, eps: str) -> None:
    add = parser.add_argument_group("what each query gets").add_argument
    add("-k", "--k", type=int, help="neighbours for each query (default 1)")
    add("--ties", action="store_true", help="also every site exactly as far as the k-th")
    add(
        "--max-distance",
        type=values.length,
        metavar="D",
        help="leave out neighbours farther than D, such as 25 or 500m",
    )
    add("--within", type=values.length, metavar="D", help="the same, before weights and costs")
    add("--radius", type=values.length, metavar="R", help="instead, every site within R, exactly")
    add(
        "--closest",
        action="store_true",
        help="also the site's nearest point, and how far along a line that is",
    )
    add("--plain-distance", action="store_true", help="also the distance before weights and costs")
    add("--bearing", action="store_true", help="also the direction to the site, in degrees from north")
    add(
        "--geometry",
        choices=["query", "site", "closest", "line"],
        help="the one geometry of the results (default for GIS files: query)",
    )
    add("--count", action="store_true", help="with --radius or --within: only how many those are")
    add(
        "--how",
        choices=["inner", "left"],
        help=f"left: a query with no neighbour has a row too (default {how})",
    )
    add("--eps", type=float, help=f"answers may be 1+EPS times as far as the best (default {eps})")
    add("--allow", action="append", metavar="IDS", help=f"consider only these sites: {IDS}")
    add("--exclude", action="append", metavar="IDS", help=f"pass over these sites: {IDS}")
    where(add, "consider")


def where(add: Callable[..., object], verb: str) -> None:
    add(
        "--where",
        metavar="SQL",
        help=f"{verb} only the sites that satisfy it, as in \"kind = 'mill' and open\"",
    )


def query_columns(parser: argparse.ArgumentParser, coords: str, carry: str) -> None:
    add = parser.add_argument_group("columns of the queries").add_argument
    add("--coords", **NAMES, metavar="X,Y", help=coords)
    add("--carry", **NAMES, metavar="A,B", help=f"columns to copy to the results ({carry})")
    add("--groups", metavar="COLUMN", help="a query sees only the sites that have its label")
    add("--skip", metavar="COLUMN", help="an id that the query must not return")


def period(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--period",
        type=values.periods,
        metavar="X,Y",
        help="where axes wrap around: one for all, or one each in the order of the coordinates (0: never)",
    )


def unit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--unit",
        metavar="NAME",
        help="on the Earth: km (default), m, mi, nmi or ft; on the sky: deg, arcmin, arcsec or rad",
    )


def clip(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--clip",
        type=values.clip,
        metavar="REGION",
        help=f"X0,Y0,X1,Y1, or a file of polygons (default: {default})",
    )
    parser.add_argument("--layer", metavar="NAME", help="of that file (default: the one with polygons)")


def outlines(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--outlines", action="store_true", help="a polygon of the sites counts as its rings alone"
    )


def diagram(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the diagram").add_argument
    switch: dict[str, Any] = {"type": values.switch, "metavar": "auto|true|false"}
    add(
        "--diagram", **switch, help="true builds slowly for the fastest k=1 queries, and false builds quickly"
    )
    add("--convexify", **switch, help="for experiments: whether the diagram uses tangent planes")


def places_to_build(group: argparse._ArgumentGroup, scratch: str) -> None:
    group.add_argument("--scheduler", metavar="ADDRESS", help="build on this Dask cluster")
    group.add_argument("--scratch", metavar="FOLDER", help=scratch)


def site_columns(parser: argparse.ArgumentParser, prefix: str = "") -> argparse._ArgumentGroup:
    group = parser.add_argument_group("columns of the sites")
    add = group.add_argument
    several: dict[str, Any] = {**NAMES, "metavar": "COLUMNS"}
    add(f"--{prefix}coords", **several, help="names between commas, or one list, struct or geometry column")
    add("--ids", metavar="COLUMN", help="unique integers, text, bytes or UUIDs (default: counted)")
    add("--weights", metavar="COLUMN", help="w > 0 multiplies the site's distance")
    add("--costs", metavar="COLUMN", help="c >= 0 is then added to it")
    add("--precisions", **several, help="a d x d matrix for each site, row by row, or its diagonal")
    add("--covariances", **several, help="the same, inverted; a diagonal holds variances")
    add("--offsets", **several, help="the centre of each site's ellipsoid")
    add("--params", **several, help="each site's own numbers, for a Gauge")
    add(f"--{prefix}groups", metavar="COLUMN", help="an integer or text label, which queries may ask for")
    return group


def reading_tables(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading tables (a CSV's form is detected unless given)")
    add = group.add_argument
    add("--sheet", metavar="NAME", help="of a workbook (default: the one with coordinates)")
    add("--layer", metavar="NAME", help="of a GIS file (default: the one with points, or else with shapes)")
    add(
        "--shapes", action="store_true", help="it has lines or polygons too, though its first rows are points"
    )
    add(
        "--edges",
        choices=["planar", "spherical"],
        help="under geographic: straight in degrees, or great circles (default: as declared, or planar)",
    )
    add("--skip-bad-rows", action="store_true", help="count unusable rows and go on")
    csv_flags(add)


def csv_flags(add: Callable[..., object]) -> None:
    add("--delimiter", metavar="MARK", help="the character between fields, or 'tab' or 'space'")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    add("--thousands", metavar="MARK", help="the mark between groups of digits, as in 1,234,567")
    add("--encoding", metavar="NAME", help="the text encoding, such as utf-8, cp1250 or shift_jis")
    add("--header-line", type=int, metavar="N", help="the line of the header, from 1; 0 if there is none")
    add("--quote", metavar="MARK", help="the character around quoted fields (default \"), or 'none'")
    add(
        "--types", metavar="TYPES", help="of kept columns and ids: 'infer', or as in area:float64,code:string"
    )


def writing_tables(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output (default: a table on a terminal, CSV in a pipe)").add_argument
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a .parquet, .geoparquet, .arrow, .csv, .jsonl, .gpkg, .geojson, .fgb or .xlsx file",
    )
    add(
        "--format",
        metavar="NAME",
        help="parquet, arrow, arrows, csv, tsv, jsonl, gpkg, geojson, fgb, xlsx or table",
    )
    add("--raw-text", action="store_true", help="in CSV, put no ' before text that looks like a formula")


def resources(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("resources")
    memory(group)
    group.add_argument("--workers", type=int, metavar="N", help="threads")
    return group


def memory(flags: argparse._ActionsContainer) -> None:
    flags.add_argument("--memory", type=values.size, metavar="SIZE", help="working memory, such as 512MB")


def waiting(flags: argparse._ActionsContainer) -> None:
    flags.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="wait for another writer (default 60)"
    )
