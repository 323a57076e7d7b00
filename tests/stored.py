"""Index files of made-up records, for testing storage without the engine."""

import dataclasses
import random

from annstore.storage import writer as writers
from annstore.storage.details import Details, TreeDetails
from annstore.storage.manifest import Manifest, Segment
from annstore.storage.records import pack
from annstore.storage.store import Store
from annstore.storage.writer import Writer


def payload(label, node, size):
    return random.Random(f"{label}/{node}").randbytes(size)


def made_up_segment(number, count, label, size):
    """The label and the records' size are kept in fields that storage does not look at."""
    tree = TreeDetails(root=0, leaves=size, depth=0, shrinks=0, records=count)
    return Segment(number, count, Details(tree, None, 1, ((0.0,), (1.0,)), None, (label,)))


def write_segment(writer, label, count=40, size=1500):
    number = writer.reserve()
    writer.append(number, ((node, pack(number, node, payload(label, node, size))) for node in range(count)))
    return made_up_segment(number, count, label, size)


def create(path, label="first", *, overwrite=False, **shape):
    def write(writer):
        writer.commit(Manifest({}, (write_segment(writer, label, **shape),), 0))

    writers.create(path, overwrite, 30, write)
    return path


def add(store, label, *, keep=True, timeout=30, **shape):
    with Writer(store, timeout) as writer:
        segments = (*(writer.manifest.segments if keep else ()), write_segment(writer, label, **shape))
        writer.commit(dataclasses.replace(writer.manifest, segments=segments))


def labels(snapshot):
    """Check every record that the snapshot lists, and return its segments' labels."""
    for segment in snapshot.manifest.segments:
        assert list(snapshot.nodes(segment.number)) == list(range(segment.sites))
        label, size = segment.details.notes[0], segment.details.tree.leaves
        for node in range(segment.sites):
            assert snapshot.read(segment.number, node) == payload(label, node, size)
    return [segment.details.notes[0] for segment in snapshot.manifest.segments]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def reader_slots(path):
    """For each slot of LMDB's table that a process has taken, the commit that it reads, or "-"."""
    with Store(path) as store:
        return [line.split()[2] for line in store.environment._lmdb.readers().splitlines()[1:]]


def open_reads(path):
    return [commit for commit in reader_slots(path) if commit != "-"]
