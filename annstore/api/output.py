"""Writing results to a file."""

from annstore.api.types import ArrowStream, PathLike
from annstore.tables.output import writers


def write(stream: ArrowStream, path: PathLike, *, format: str | None = None, raw_text: bool = False) -> int:
    """Write a result as the command line's `-o` does. The file appears whole or not at all.

    Args:
        stream: What `join`, `query_table`, `query_self`, `territories` or `to_arrow` returned, or any Arrow
            table. A result that is still unread gains the query's geometry, if the format needs one.
        path: Its extension picks the format: .parquet, .geoparquet, .arrow, .csv, .jsonl, .gpkg, .geojson,
            .fgb or .xlsx. docs/tables.md lists the others.
        format: In place of the extension.
        raw_text: In CSV, put no ' before text that looks like a formula.

    Returns:
        The number of rows.

    >>> annstore.write(annstore.join([[0, 0], [3, 1]], [[2, 2]]), "nearest.csv")
    2
    """
    return writers.write(writers.as_reader(stream), path, format=format, raw_text=raw_text)
