"""The command as a process: help, pipes, terminals and signals."""

import contextlib
import os
import pty
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest

from annstore.cli.parser import make_parser

ANNSTORE = [sys.executable, "-m", "annstore"]
COMMANDS = [
    "build",
    "query",
    "info",
    "join",
    "add",
    "delete",
    "compact",
    "verify",
    "export",
    "backup",
    "plot",
    "demo",
]


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples_that_parse(run, command):
    shown = run(f"{command} --help")
    assert shown.status == 0
    examples = shown.out.partition("examples:\n")[2].splitlines()
    parsed = [make_parser().parse_args(shlex.split(example)[1:]).command for example in examples]
    assert parsed
    assert set(parsed) <= ({command} if command else set(COMMANDS))


def test_version(run):
    shown = run("--version")
    assert (shown.status, shown.out.split()[0]) == (0, "annstore")


def test_help_imports_nothing_heavy():
    script = "import sys, annstore.cli; annstore.cli.main(['build', '--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "annstore.cli.parser" in loaded
    assert not {"numpy", "pyarrow", "lmdb", "zstandard", "tqdm", "matplotlib"} & set(loaded)


def test_queries_from_standard_input(shops):
    done = subprocess.run([*ANNSTORE, "query", "shops.ann", "-"], input=b"x,y\n3,0\n", capture_output=True)
    assert done.returncode == 0 and done.stderr.startswith(b"Queries from standard input: coordinates")
    assert b"Beacon" in done.stdout


def test_a_closed_pipe_ends_quietly(shops):
    np.save("many.npy", np.zeros((50_000, 2)))
    with subprocess.Popen([*ANNSTORE, "query", "shops.ann", "many.npy"], stdout=PIPE, stderr=PIPE) as process:
        assert b"distance" in process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_behind_standard_output_is_one_line(shops):
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*ANNSTORE, "info", "shops.ann"], stdout=full, stderr=PIPE)
    assert (done.returncode, done.stderr) == (2, b"annstore: error: No space left on device\n")


def on_a_terminal(line):
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen([*ANNSTORE, *line.split()], stdout=terminal, stderr=terminal):
        os.close(terminal)
        with contextlib.suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    return shown.decode()


def test_a_terminal_gets_a_table(shops):
    lines = on_a_terminal("query shops.ann --point 3,0").splitlines()
    assert lines[0].split() == ["query", "rank", "id", "distance", "name"]
    assert lines[-1].split()[-1] == "Beacon"


@pytest.mark.parametrize(
    ("number", "message"), [(signal.SIGINT, b"annstore: interrupted\n"), (signal.SIGTERM, b"")]
)
def test_a_signal_stops_a_build_that_waits_for_input(run, number, message):
    before = set(Path().iterdir())
    command = [*ANNSTORE, "build", "-", "-o", "new.ann", "--coords", "x,y"]

    def as_in_the_foreground():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stdin=PIPE, stderr=PIPE, preexec_fn=as_in_the_foreground) as process:
        # More than a pipe holds, so the write returns only once the build is reading.
        process.stdin.write(b"x,y\n" + b"1.5,2.5\n" * 400_000)
        process.stdin.flush()
        process.send_signal(number)
        assert process.wait(timeout=60) == 128 + number
        assert process.stderr.read() == message
    assert set(Path().iterdir()) == before
