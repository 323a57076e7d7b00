"""A mesh, as the sites of an index."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles or segments in 3-D. Each face is one site, whose id is its row unless `ids` is given.

    Args:
        vertices: Of shape (n, 3).
        faces: Rows of `vertices`: three for each triangle, or two for each segment.

    >>> floor = annstore.Mesh([[0, 0, 0], [4, 0, 0], [0, 4, 0]], [[0, 1, 2]])
    >>> annstore.build(None, floor).query([1, 1, 2]).distances
    array([2.])
    """

    vertices: ArrayLike
    faces: ArrayLike
