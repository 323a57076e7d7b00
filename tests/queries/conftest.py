"""Fixtures that build indexes and close them after the test."""

from contextlib import ExitStack
from itertools import count

import pytest

import annstore


@pytest.fixture
def build(tmp_path):
    """`annstore.build` without the path."""
    numbers = count()
    with ExitStack() as stack:
        yield lambda sites, **options: stack.enter_context(
            annstore.build(tmp_path / f"{next(numbers)}.ann", sites, **options)
        )


@pytest.fixture
def index_of(build):
    return lambda scene, **options: build(scene.sites, **scene.build_arguments(), **options)
