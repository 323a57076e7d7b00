"""Real prefork web servers on the loopback address, with a writer at work beside them."""

import json
import os
import shutil
import socket
import subprocess
import sys

import ledger
import numpy as np
import pytest
from processes import PATIENCE, Child
from stored import reader_slots

import annstore

REQUESTS = 20_000
APPLICATION = """
import json, os, annstore

index = annstore.open(os.environ["INDEX"])
index.query([0.5, 0.5])

def application(environ, respond):
    point = json.loads(environ["QUERY_STRING"])
    found = index.query(point, eps=0).ids.tolist() + index.query_radius(point, 0).ids.tolist()
    respond("200 OK", [])
    return [json.dumps(found).encode()]
"""
# Each loads the application before it forks, and inherits a socket that is listening already.
SERVERS = {
    "gunicorn": "--preload --workers 2 --bind fd://{fd} served:application",
    "uwsgi": "--master --processes 2 --http-socket fd://{fd} --module served --disable-logging --die-on-term",
}


def ask(address, point):
    with socket.create_connection(address, PATIENCE) as line:
        line.sendall(f"GET /?[{point[0]!r},{point[1]!r}] HTTP/1.0\r\n\r\n".encode())
        head, _, body = line.makefile("rb").read().partition(b"\r\n\r\n")
    assert b" 200 OK" in head, head
    return json.loads(body)


@pytest.mark.parametrize("server", SERVERS)
def test_a_prefork_server_serves_beside_a_writer(path, sites, server):
    program = shutil.which(server, path=os.path.dirname(sys.executable))
    assert program, f"the dev extra installs {server}"
    path.with_name("served.py").write_text(APPLICATION)

    def write(line):
        rng, rounds = np.random.default_rng(0), 0
        with annstore.open(path, "r+") as index:
            while not line.poll(0.05):
                index.add(ledger.as_table({0: (50 + rng.random(), 50.0, 1.0, "far")}), replace=True)
                if (rounds := rounds + 1) % 20 == 0:
                    index.compact()
        return rounds

    with Child(write) as writer, socket.create_server(("127.0.0.1", 0)) as listener:
        options = SERVERS[server].format(fd=listener.fileno()).split()
        options += ["--virtualenv", sys.prefix] * (server == "uwsgi")
        variables = os.environ | {"INDEX": str(path), "HOME": str(path.parent)}
        with subprocess.Popen(
            [program, *options], cwd=path.parent, env=variables, pass_fds=[listener.fileno()]
        ) as process:
            try:
                rows = list(sites.items())
                for turn in range(REQUESTS):
                    site, row = rows[turn % len(rows)]
                    assert ask(listener.getsockname(), row) == [site, site]
                assert len(reader_slots(path)) < 12
            finally:
                process.terminate()
        writer.send("stop")
        assert writer.receive() > 1
