"""Every public function and class has a docstring whose example runs, and which names its arguments."""

import doctest
import inspect
import re
import sys
import typing

import numpy as np
import pytest

import annstore
from annstore.api import types
from annstore.distances.catalogue import NAMED
from annstore.tables.options import CsvOptions

CLASSES = [annstore.Index, annstore.Envelope]
TRANSFORMER = annstore.sklearn.NeighborsTransformer
PUBLIC = [
    *(annstore.join, annstore.build, annstore.open, *CLASSES),
    *(member for kind in CLASSES for name, member in inspect.getmembers(kind) if not name.startswith("_")),
    *(getattr(annstore.distances, name) for name in annstore.distances.__all__),
    annstore.dask.query,
    *(getattr(module, name) for module in (annstore.sklearn, annstore.plot) for name in module.__all__),
    *(getattr(TRANSFORMER, name) for name in ("fit", "transform", "kneighbors", "kneighbors_graph")),
]
PUBLIC = [getattr(member, "fget", member) for member in PUBLIC]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__qualname__)
def test_the_example_prints_what_it_says(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = vars(sys.modules[public.__module__]) | {"annstore": annstore, "np": np}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), names, public.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


@pytest.mark.parametrize(
    "public",
    [annstore.build, annstore.open, annstore.Index.query, annstore.Index.query_table, annstore.plot.draw_map],
)
def test_the_docstrings_that_others_refer_to_name_every_argument(public):
    described = re.findall(r"^ +([\w, ]+):", inspect.getdoc(public), re.MULTILINE)
    assert set(", ".join(described).split(", ")) == set(inspect.signature(public).parameters) - {"self"}


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__qualname__)
def test_help_shows_types_by_their_short_names(public):
    assert "_array_like" not in str(inspect.signature(public))


def test_the_types_list_what_is_accepted():
    assert set(typing.get_args(types.DistanceName)) == set(NAMED)
    assert set(types.CsvSettings.__annotations__) == set(CsvOptions.__annotations__)
