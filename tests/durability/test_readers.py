"""One index under many threads and processes."""

import contextlib
import functools
import http.client
import http.server
import json
import multiprocessing
import operator
import pickle
from concurrent.futures import ThreadPoolExecutor

import ledger
import numpy as np
import pytest
from ledger import PROBES, expected_ids, nearest_ids
from processes import Child, drop_privileges, in_child, pause, read_only, wait_until
from stored import names

import annstore


def test_a_second_open_sees_the_writes_of_the_first(path, sites, rng):
    with annstore.open(path) as reader, annstore.open(path, "r+") as writer:
        for kind in ledger.CHANGES:
            reader.query(PROBES[0])
            change = ledger.plan(kind, sites, rng, 500)
            change.apply(writer)
            sites = change.after
            ledger.scan(sites).check(PROBES[0], reader.query(PROBES[0]), eps=0.1)
            ledger.check(reader, sites)
        writer.close()
        ledger.check(reader, sites)


def test_another_process_sees_each_commit_on_its_next_call(path, sites, rng):
    def serve(line):
        with annstore.open(path) as index:
            while pause(line, (len(index), nearest_ids(index))):
                pass

    with Child(serve) as reader, annstore.open(path, "r+") as index:
        reader.receive()
        for kind in ledger.CHANGES:
            change = ledger.plan(kind, sites, rng, 300)
            change.apply(index)
            sites = change.after
            reader.send(True)
            assert reader.receive() == (len(sites), expected_ids(sites))


def test_threads_query_while_one_writes(path, sites, rng):
    changes = []
    for kind in ledger.CHANGES * 2:
        changes.append(ledger.plan(kind, changes[-1].after if changes else sites, rng, 300))
    legal = [expected_ids(state) for state in (sites, *(change.after for change in changes))]
    with annstore.open(path, "r+", cache="64KB") as index, ThreadPoolExecutor(4) as pool:
        writing = pool.submit(lambda: [change.apply(index) for change in changes])

        def read():
            seen = []
            wait_until(lambda: seen.append(legal.index(nearest_ids(index))) or writing.done())
            return seen

        for reading in [pool.submit(read) for _ in range(3)]:
            assert reading.result() == sorted(reading.result())
        writing.result()
        ledger.check(index, changes[-1].after)


def test_a_forked_child_reads_and_writes_through_its_parents_handle(path, sites, rng):
    change = ledger.plan("replace", sites, rng, 50)
    with annstore.open(path, "r+") as index:
        index.query(PROBES, workers=2)
        assert in_child(lambda: index.query(PROBES, k=4, eps=0, workers=2).ids.tolist()) == expected_ids(
            sites
        )
        in_child(lambda: change.apply(index))
        ledger.check(index, change.after)


def test_a_pickle_holds_the_path_and_options_not_the_data(path, sites, monkeypatch):
    monkeypatch.chdir(path.parent)
    with annstore.open(path.name, immutable=True, cache=0) as index:
        pickled = pickle.dumps(index)
    path.with_name("a.ann-lock").unlink()
    monkeypatch.chdir("/")
    with pickle.loads(pickled) as copy:
        ledger.check(copy, sites)
    assert len(pickled) < 1000
    assert names(path.parent) == ["a.ann"]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_worker_pool_is_handed_the_open_index(path, sites, method):
    with annstore.open(path) as index, multiprocessing.get_context(method).Pool(2) as pool:
        ask = operator.methodcaller("query", PROBES, k=4, eps=0)
        answers = pool.map_async(ask, [index] * 6, chunksize=1).get(60)
    assert [answer.ids.tolist() for answer in answers] == [expected_ids(sites)] * 6


def test_loader_workers_forked_anew_each_epoch(path, sites, rng):
    def load(index, worker, line):
        return [index.query(point, k=4, eps=0).ids.tolist() for point in PROBES[worker::2]]

    with annstore.open(path, "r+") as index:
        for _ in range(3):
            assert nearest_ids(index) == expected_ids(sites)
            with (
                Child(functools.partial(load, index, 0)) as even,
                Child(functools.partial(load, index, 1)) as odd,
            ):
                assert (even.receive(), odd.receive()) == (
                    expected_ids(sites)[::2],
                    expected_ids(sites)[1::2],
                )
            change = ledger.plan("replace", sites, rng, 200)
            change.apply(index)
            sites = change.after


def test_a_pre_forking_web_server(path, sites, rng):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(nearest_ids(index)).encode())

    def fetch(_):
        with contextlib.closing(http.client.HTTPConnection(*server.server_address, timeout=60)) as connection:
            connection.request("GET", "/")
            return json.load(connection.getresponse())

    with contextlib.ExitStack() as running:
        index = running.enter_context(annstore.open(path))
        nearest_ids(index)
        server = running.enter_context(http.server.HTTPServer(("127.0.0.1", 0), Handler))
        workers = [running.enter_context(Child(lambda line: server.serve_forever())) for _ in range(3)]
        for worker in workers:
            change = ledger.plan("overwrite", sites, rng, 300)
            change.apply(index)
            with ThreadPoolExecutor(4) as clients:
                assert list(clients.map(fetch, range(12))) == [expected_ids(change.after)] * 12
            worker.kill()


def hold_a_stream(index, line):
    stream = index.to_arrow()
    pause(line, nearest_ids(index))
    return stream.read_all().num_rows


def test_two_hundred_readers_at_once(path, sites):
    expected = expected_ids(sites)
    with annstore.open(path) as index, contextlib.ExitStack() as running:
        ledger.check(index, sites)
        readers = [running.enter_context(Child(functools.partial(hold_a_stream, index))) for _ in range(200)]
        assert all(reader.receive() == expected for reader in readers)
        readers[-1].send()
        assert readers[-1].receive() == len(sites)


def test_killed_readers_do_not_keep_space_from_being_reused(path, sites):
    with annstore.open(path, "r+") as index:
        ledger.check(index, sites)
        sizes = []
        for turn in range(130):
            with Child(functools.partial(hold_a_stream, index)) as reader:
                reader.receive()
            if turn % 10 == 0:
                index.compact()
                sizes.append(path.stat().st_size)
        ledger.check(index, sites)
    assert sizes[-1] < 1.3 * sizes[3]


def test_a_stream_keeps_its_state_through_any_writes(path, sites, rng):
    with annstore.open(path, cache=0) as reader:
        exported, answered = reader.to_arrow(), reader.query_table(PROBES, k=4, eps=0)
        with annstore.open(path, "r+") as writer:
            for _ in range(4):
                ledger.plan("overwrite", sites, rng, 1200).apply(writer)
        assert ledger.as_sites(exported.read_all()) == sites
        assert answered.read_all()["id"].to_numpy().reshape(-1, 4).tolist() == expected_ids(sites)


def test_a_reader_carries_on_while_the_file_grows_by_100_mb(tmp_path, rng):
    path, more = tmp_path / "a.ann", rng.random((55_000, 256))
    annstore.build(path, rng.random((10, 256))).close()
    with annstore.open(path) as reader:
        assert reader.query(more[-1]).distances[0] > 0
        in_child(lambda: annstore.open(path, "r+").add(more))
        assert path.stat().st_size > 100e6
        assert (len(reader), reader.query(more[-1], eps=0).ids[0]) == (55_010, 55_009)
    path.unlink()


def test_an_index_in_a_read_only_folder(public_folder, sites):
    path = public_folder / "a.ann"
    with ledger.build(path, sites) as index:
        ledger.check(index, sites)
        index.verify()

    def read():
        drop_privileges()
        with pytest.raises(PermissionError):
            annstore.open(path, "r+")
        with annstore.open(path) as index:
            index.verify()
            return nearest_ids(index)

    with read_only(public_folder):
        assert in_child(read) == expected_ids(sites)


def test_a_handle_stays_with_its_file_when_the_path_is_built_anew(path, sites, rng):
    others = ledger.new_sites(rng, 1200)
    with annstore.open(path, "r+") as old:
        path.unlink()
        with ledger.build(path, others) as new:
            ledger.check(new, others)
            ledger.check(old, sites)
            with pytest.raises(FileNotFoundError, match="replaced"):
                old.compact()


def test_a_reader_follows_an_overwrite_to_another_dimension_and_distance(path, rng):
    points = rng.random((200, 3)) + 0.1
    with annstore.open(path) as reader:
        nearest_ids(reader)
        in_child(lambda: annstore.build(path, points, distance="kl", overwrite=True).close())
        assert reader.info()["distance"] == "kl"
        assert np.array_equal(reader.query(points).ids[:, 0], np.arange(200))
        with pytest.raises(annstore.InputError):
            reader.query(PROBES[0])
