"""What an index, a snapshot and a transaction all have: their sites, by id."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from annstore.api.types import (
    Ids,
)
from annstore.contents.ids import live_numbers_of
from annstore.contents.rows import SiteReader
from annstore.errors import InputError
from annstore.options import arguments

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")


class Sites(ABC):
    @abstractmethod
    def _read(self, answer: Callable[[SiteReader], T]) -> T:
        """Return answer(a reader of one state)."""

    def get(self, ids: Ids) -> pa.Table:
        """Read some sites back, as they went in.

        Args:
            ids: Theirs. One that the index lacks is an InputError.

        Returns:
            A table with a row for each, in the order asked.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.get([2]).to_pylist()
        [{'id': 2, 'point': [3, 0]}]
        """
        wanted = arguments.id_array(ids, "ids")
        return self._read(lambda reader: reader.table(live_numbers_of(reader, wanted)))

    def __contains__(self, key: object) -> bool:
        """Whether a site has that id. A value of another kind than this index's ids gives False."""

        def answer(reader: SiteReader) -> bool:
            try:
                ids = arguments.shaped_ids(key, "the id")
                return ids.ndim == 0 and len(live_numbers_of(reader, ids.ravel(), missing_ok=True)) == 1
            except InputError:
                return False

        return self._read(answer)

    def __len__(self) -> int:
        return self._read(lambda reader: reader.state.sites)
