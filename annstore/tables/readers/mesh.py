"""A mesh as a table of one column, which has the corners of each face."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from annstore.errors import InputError
from annstore.tables.columns import arrays, shapes, vectors
from annstore.tables.columns.arrow_types import from_numpy
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import Chunk, Fragment, Input, batch_rows

_NAME = "corners"
_FACE_BYTES = 256  # with the copies that are made of it


class MeshInput(Input):
    rows: int

    def __init__(self, vertices: object, faces: object) -> None:
        self._vertices = arrays.as_array(vertices, "vertices")
        self._faces = arrays.as_array(faces, "faces")
        if self._vertices.shape[1:] != (3,):
            raise InputError(f"the vertices of a mesh must have shape (n, 3), not {self._vertices.shape}")
        if self._faces.shape[1:] not in ((2,), (3,)):
            raise InputError(
                f"the faces of a mesh must have shape (m, 3) for triangles or (m, 2) for segments, "
                f"not {self._faces.shape}; divide any larger ones into triangles"
            )
        if self._faces.dtype.kind not in "iu":
            raise InputError(f"the faces of a mesh must be integers, not {self._faces.dtype}")
        if self._faces.size and (self._faces.min(), self._faces.max()) == (1, len(self._vertices)):
            raise InputError("the faces number the vertices from 1, but they count from 0; subtract 1")
        self.names, self.rows = [_NAME], len(self._faces)
        self._field = shapes.mesh_field(_NAME, self._faces.shape[1])

    def describe(self, name: str, role: str) -> Column:
        return vectors.describe(self._field, None, role, lambda: pa.nulls(0, self._field.type))

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        step, count = batch_rows(batch_bytes, _FACE_BYTES), len(self._vertices)
        for start in range(0, self.rows, step):
            faces = self._faces[start : start + step]
            is_sound = ((faces >= 0) & (faces < count)).all(axis=1)
            corners = np.zeros((*faces.shape, 3))
            corners[is_sound] = np.ma.filled(self._vertices[faces[is_sound]].astype(np.float64), np.nan)
            points = pa.FixedSizeListArray.from_arrays(from_numpy(corners), 3)
            array = pa.FixedSizeListArray.from_arrays(points, faces.shape[1])
            faults = {
                row: f"the face is {faces[row].tolist()}, but the vertices are numbered from 0 to {count - 1}"
                for row in np.flatnonzero(~is_sound).tolist()
            }
            yield Chunk(len(faces), [array] * len(columns), None, [(None, faults)])
