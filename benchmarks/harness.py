"""What the benchmark scripts share: the command line, timing, and a table of figures beside targets."""

import argparse
import importlib
import itertools
import logging
import operator
import os
import platform
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
PINNED_KERNELS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
BANN_FLAGS = '"-O3 -include bits/stdc++.h"'
INSTALL = {
    "bann": f"CFLAGS={BANN_FLAGS} CXXFLAGS={BANN_FLAGS} pip install bann",
    "nmslib": "pip install --no-binary nmslib nmslib",  # its wheel lacks vector instructions
}
_folders, _numbers = [], itertools.count()


class PeerError(Exception):
    """A peer is not installed, or cannot answer well enough to be timed."""


def need(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        command = INSTALL.get(module, 'pip install ".[benchmark]"')
        raise PeerError(f"{module} is missing; install it with: {command}") from None


def oracle_class():
    """The tests' brute force, which shares no code with annstore."""
    if str(ROOT / "tests") not in sys.path:
        sys.path.append(str(ROOT / "tests"))
    return importlib.import_module("oracle").Oracle


def require(holds, fault):
    if not holds:
        raise SystemExit(f"wrong answer: {fault}")


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fastest(*works, rounds=7, budget=2.0):
    """The best time of each, taking turns so that a noisy moment hits all alike. At least two rounds."""

    def turn(work):
        # Short work is repeated, or it would only ever run in the cache that its rival left.
        first = seconds(work)
        return min(first, seconds(work), seconds(work)) if first < 0.03 else first

    times, start = [], time.perf_counter()
    while len(times) < 2 or (len(times) < rounds and time.perf_counter() - start < budget):
        times.append([turn(work) for work in works])
    return [min(column) for column in zip(*times, strict=True)]


def figure(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def duration(value):
    units = ("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)
    unit, scale = next((unit for unit in units if value >= unit[1]), units[-1])
    return f"{figure(value / scale)} {unit}"


class Table:
    """Markdown, printed a row at a time so that an interrupted run keeps what it measured."""

    def __init__(self, *columns):
        print()
        self.row(*columns)
        self.row(*["---"] * len(columns))

    def row(self, *cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    def measure(self, *labels, value, unit="", at_least=None, at_most=None):
        """A row that ends in the figure, its target and whether that is met."""
        verdict = ["", ""]
        for sign, compare, target in (("≥", operator.ge, at_least), ("≤", operator.le, at_most)):
            if target is not None:
                verdict = [f"{sign} {figure(target)}{unit}", "yes" if compare(value, target) else "**no**"]
        self.row(*labels, figure(value) + unit, *verdict)


def measures():
    return Table("Measure", "Figure", "Target", "Met")


def processor():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())


def command_line(description, rows):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="default: all of\n" + "\n".join(rows))
    parser.add_argument("--folder", type=Path, help="where temporary files go")
    parser.set_defaults(known_rows=list(rows))
    return parser


def fresh_path():
    """For an index that is kept, since a temporary one gets no diagram. It goes when the benchmark ends."""
    return _folders[-1] / f"kept-{next(_numbers)}.ann"


@contextmanager
def benchmark(parser):
    """Yields the options, with `rows` filled in and `folder` a fresh one that is removed afterwards."""
    options = parser.parse_args()
    if unknown := set(options.rows) - set(options.known_rows):
        parser.error(f"no row {', '.join(sorted(unknown))}; choose from {', '.join(options.known_rows)}")
    options.rows = [row for row in options.known_rows if row in options.rows or not options.rows]

    # BLAS reads these as it loads, which has happened by now.
    wanted = {name: value for name, value in os.environ.items() if name not in PINNED_KERNELS} | ONE_THREAD
    if wanted != dict(os.environ):
        os.execve(sys.executable, [sys.executable, *sys.argv], wanted)
    logging.getLogger("annstore").setLevel(logging.ERROR)  # its notes would break the tables
    try:
        libraries = need("threadpoolctl").threadpool_info()
        kernels = ", ".join({library["architecture"] for library in libraries if "architecture" in library})
        print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, BLAS: {kernels}")
        with tempfile.TemporaryDirectory(prefix="annstore-benchmark-", dir=options.folder) as folder:
            options.folder = Path(folder)
            _folders.append(options.folder)
            yield options
    except PeerError as trouble:
        raise SystemExit(str(trouble)) from None


@contextmanager
def picture(path, panels=1, size=(4.4, 3.8)):
    """Yields the axes, side by side, then saves them."""
    canvas = need("matplotlib.figure").Figure((size[0] * panels, size[1]), layout="constrained")
    axes = canvas.subplots(1, panels, squeeze=False)[0]
    yield axes
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path, dpi=110)
