"""An ordinary process does an index no harm, and takes none from it."""

import ctypes
import gc
import itertools
import os
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import ledger
import lmdb
import numpy as np
import pytest
from processes import PATIENCE, Child, in_child, interrupted, pause
from stored import open_reads, reader_slots

import annstore
from annstore.storage import attaching, environment, flush, reader_table
from annstore.storage.store import Store
from annstore.storage.writer import Writer


def test_a_fork_that_skips_pythons_hooks(path, sites):
    in_child(lambda: fork_through_ctypes(path, sites))  # Python survives such a fork only with one thread


def fork_through_ctypes(path, sites):
    with annstore.open(path) as index:
        stream, expected = index.to_arrow(), ledger.nearest_ids(index)

        def serve():
            for _ in range(reader_table.SLOTS + 100):
                len(index)
            return ledger.nearest_ids(index) == expected and len(reader_slots(path)) <= 4

        if (pid := ctypes.PyDLL(None).fork()) == 0:
            status = 1
            try:
                status = int(not serve())
            finally:
                os._exit(status)
        assert os.waitpid(pid, 0)[1] == 0
        assert len(open_reads(path)) == 1
        assert ledger.as_sites(stream.read_all()) == sites


def test_a_stream_outlives_a_rewrite_and_a_second_handle(path, sites, rng):
    later = ledger.new_sites(rng, 5)
    with annstore.open(path, "r+") as index:
        index.add(ledger.as_table(later))
    sites |= later
    with annstore.open(path) as index:
        stream = index.to_arrow()
        first = stream.read_next_batch()
        assert len(first) < len(sites)
        in_child(
            lambda: ledger.build(path, ledger.new_sites(np.random.default_rng(1), 50), overwrite=True) and 0
        )
        with annstore.open(path, "r+") as second:
            second.add(ledger.as_table(ledger.new_sites(rng, 5)))
            second.compact()
            assert len(index) == 55
        assert ledger.as_sites(first) | ledger.as_sites(stream.read_all()) == sites
    assert not [name for name in os.listdir(path.parent) if name.startswith(".")]


@pytest.mark.parametrize("call", ["index.query(points)", "index.query(points[0])", "index.verify()"])
def test_exit_while_daemon_threads_are_at_work(path, call):
    script = f"""if True:
        import sys, threading, numpy, annstore
        index, points = annstore.open(sys.argv[1], cache=0), numpy.random.default_rng(0).random((20000, 2))
        started = threading.Semaphore(0)
        def work():
            while True:
                {call}
                started.release()
        for _ in range(3):
            threading.Thread(target=work, daemon=True).start()
        for _ in range(3):
            started.acquire()
    """
    for _ in range(3):
        ended = subprocess.run([sys.executable, "-c", script, path], capture_output=True, timeout=PATIENCE)
        assert (ended.returncode, ended.stderr) == (0, b"")


def test_thousands_of_interrupts_leave_nothing_held(path, sites, rng):
    def suffer(line):
        index, kept = annstore.open(path, "r+", cache=0, timeout=0), []
        one = ledger.as_table({0: (0.5, 0.5, 1.0, "again")})
        calls = [lambda: index.query([0.5, 0.5]), lambda: len(index), lambda: index.add(one, replace=True)]
        for call in calls:
            call()
        for turn in range(3000):
            kind = turn % 2 if turn % 10 else 2
            kept.append(interrupted(calls[kind], rng.random() * (1e-4, 1e-5, 2e-2)[kind]))
        pause(line, sum(map(bool, kept)))

    with Child(suffer) as child:
        assert child.receive() > 0
        assert not open_reads(path)
        with annstore.open(path, "r+", timeout=0) as index:
            index.delete([0])
            index.verify()
            ledger.check(index, sites)


def test_interrupts_while_opening_and_forking_leave_the_index_usable(path, sites, rng):
    def fork():
        if (pid := os.fork()) == 0:
            os._exit(0)
        os.waitpid(pid, 0)

    def suffer():
        sys.unraisablehook = lambda _: None  # Python reports an interrupt in a fork's hook
        for turn in range(200):
            with annstore.open(path) as index, ThreadPoolExecutor(1) as other:
                call = (lambda: annstore.open(path, "r+").close()) if turn % 10 else fork
                interrupted(call, 2e-3 * rng.random())
                assert other.submit(len, index).result() == len(sites)

    in_child(suffer)


def test_an_interrupt_at_each_step_before_a_fork_leaves_no_lock_held(path, sites):
    def interrupt_at(step):
        steps = itertools.count()

        def trace(frame, event, argument):
            if event != "exception" and next(steps) == step:
                raise KeyboardInterrupt
            return trace

        sys.settrace(trace)
        try:
            attaching._before_fork()
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(None)
            attaching._after_fork()
        return False

    def suffer():
        with annstore.open(path) as index, index.to_arrow() as stream, ThreadPoolExecutor(1) as other:
            for step in itertools.takewhile(interrupt_at, itertools.count()):
                assert other.submit(len, index).result(5) == len(sites), step
            assert step > 20 and len(other.submit(stream.read_all).result(5)) == len(sites)

    in_child(suffer)


def interrupted_at(step, call, folder):
    """Call it, with Ctrl-C at that step among the files of a folder. Return the interrupt, if one came."""
    steps = itertools.count()

    def profile(frame, event, function):
        # Python looks for a signal at these events, except between a lock's entry and its `with` block.
        looks = event == "call" or (event == "c_return" and function.__name__ != "__enter__")
        del function  # or the traceback would hold its object
        is_ours = looks and folder in frame.f_code.co_filename
        if is_ours and next(steps) == step:
            raise KeyboardInterrupt

    sys.setprofile(profile)
    try:
        call()
    except KeyboardInterrupt as interrupt:
        return interrupt
    finally:
        sys.setprofile(None)


@pytest.mark.parametrize("read", ["query", "query_table", "to_arrow", "snapshot"])
def test_an_interrupt_at_each_step_of_a_read_leaves_none_open(path, read):
    def suffer():
        sys.unraisablehook = lambda _: None  # Python reports an interrupt in a finalizer
        with annstore.open(path, cache=0) as index:
            returned = []  # Once a stream is returned it is the caller's to close.
            arguments = [[[0.5, 0.5]] * 100] if "query" in read else []
            for step in itertools.count(-1):  # The first call does the imports.
                kept = interrupted_at(
                    step, lambda: returned.append(getattr(index, read)(*arguments)), "/annstore/"
                )
                while read != "query" and returned:
                    returned.pop().close()
                assert not open_reads(path), traceback.format_exception(kept)
                if kept is None and step >= 0:
                    return step

    assert in_child(suffer) > 20


def test_an_interrupt_at_each_step_of_a_second_opening_leaves_nothing_held(path, sites):
    def interrupt_at(step):
        return interrupted_at(step, lambda: annstore.open(path, "r+").close(), "storage")

    def suffer():
        sys.unraisablehook = lambda _: None  # Python reports an interrupt in a finalizer
        gc.freeze()  # so that collecting is quick
        for step in itertools.count():
            with annstore.open(path) as index, ThreadPoolExecutor(1) as other:
                kept = interrupt_at(step)  # as a Python prompt keeps it
                assert other.submit(len, index).result(5) == len(sites), step
                assert not open_reads(path), step
            if kept is None:
                return step
            del kept
            gc.collect()

    assert in_child(suffer) > 150


def test_a_stream_outlives_a_second_handle_beside_a_writer(path, sites):
    def rewrite(line):
        with Store(path, writable=True) as store, Writer(store, 1) as writer:
            pause(line)
            writer.commit(replace(writer.manifest, segments=()))

    with Child(rewrite) as child, annstore.open(path) as index:
        child.receive()
        stream, connect = index.to_arrow(), environment.Environment._connect
        with pytest.MonkeyPatch.context() as patch:  # The commit comes just as no connection is open.
            patch.setattr(
                environment.Environment,
                "_connect",
                lambda *given: (child.send(), child.receive(), connect(*given)),
            )
            annstore.open(path, "r+").close()
        assert (len(index), ledger.as_sites(stream.read_all())) == (0, sites)


def test_a_lock_file_is_not_opened_as_an_index(path):
    with annstore.open(path), pytest.raises(annstore.CorruptIndexError, match="the lock file of one"):
        annstore.open(f"{path}-lock")


def test_a_finalizer_waits_for_no_lock(path):
    def drop_while_a_fork_is_prepared():
        keeper, dropped = annstore.open(path), [annstore.open(path)]
        dropped += [dropped[0].to_arrow(), dropped]
        dropped[1].read_next_batch()
        preparer = threading.Thread(target=attaching._before_fork)  # it takes every lock, and keeps them
        preparer.start()
        preparer.join()
        del dropped
        gc.collect()
        keeper.close()
        return "done"

    assert in_child(drop_while_a_fork_is_prepared) == "done"


def test_a_file_that_is_open_through_lmdb_is_not_called_damaged(path, sites):
    with lmdb.open(str(path), subdir=False, readonly=True):
        for attempt in (annstore.open, lambda path: ledger.build(path, {}, overwrite=True)):
            with pytest.raises(annstore.InputError, match="already open in this process through the lmdb"):
                attempt(path)
    with annstore.open(path) as index:
        assert len(index) == len(sites)


def test_the_drive_is_flushed_where_fsync_would_not(monkeypatch):
    calls = []
    monkeypatch.setattr(flush.fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(flush.fcntl, "fcntl", lambda *arguments: calls.append(arguments))
    flush.flush(7)
    assert calls == [(7, 51)]
