"""Ctrl-C at random moments of every kind of read and write, and of forks, in a process that lives on."""

import os
import sys
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import ledger
import numpy as np
from processes import Child, interrupted, pause
from stored import open_reads

import annstore
from trials import workload
from trials.report import Report

READS_A_CASE = 20


SIGNS_OF_A_TEST = ["^in "]


def run(folder, seed, cases):
    workload.use_small_transactions()
    rng, report, path = np.random.default_rng(seed), Report(), folder / "live.ann"
    sites, durations = ledger.build_with_history(path, rng), {}
    for case, kind in zip(cases, workload.kinds(rng), strict=False):
        step = workload.Step(kind, path, sites, rng)
        try:
            with Child(_victim(step, path, rng.random() * durations.get(kind, 60), seed + case)) as child:
                seconds, stopped_reads = child.receive()
                # The child keeps its tracebacks, as a Python prompt does.
                assert not open_reads(path), "a read transaction is left open"
                with annstore.open(path) as index:
                    index.backup(path.with_name("copy.ann"), overwrite=True)
                state = step.settle(acknowledged=seconds is not None)
                with annstore.open(path, "r+", timeout=0) as index:
                    workload.assert_takes_a_write(index)
        except Exception:
            report.failures.append(f"case {case}, {kind}: {traceback.format_exc()}")
            return report
        durations[kind] = 1.2 * seconds if seconds else 1.05 * durations[kind]
        sites = state if step.path == path else sites
        report.outcomes["writes that ended first" if seconds else f"in {kind}"] += 1
        report.outcomes.update(stopped_reads)
    workload.assert_next_builds_tidy_up(path, sites)
    return report


def _reads(index):
    """Each with how much more seldom than queries it is tried."""

    def fork():
        if (pid := os.fork()) == 0:
            os._exit(0)
        os.waitpid(pid, 0)

    def read_all(open_stream):
        with open_stream() as stream:  # Once it is returned it is the caller's to close, as a file is.
            stream.read_all()

    copy = os.path.join(os.path.dirname(index.path), "copy.ann")
    return {
        "in queries": (lambda: ledger.nearest_ids(index), 1),
        "in joins": (lambda: read_all(lambda: index.query_table([[0.5, 0.5]])), 4),
        "in exports": (lambda: read_all(index.to_arrow), 4),
        "in backups": (lambda: index.backup(copy, overwrite=True), 10),
        "in forks": (fork, 10),
    }


def _victim(step, path, delay, seed):
    def suffer(line):
        sys.unraisablehook = lambda _: None  # Python reports an interrupt in a fork's hook
        rng, index, stops = np.random.default_rng(seed), annstore.open(path, cache=0), []
        for name, (read, share) in _reads(index).items():
            started = time.monotonic()
            read()
            seconds = time.monotonic() - started
            stops += [(name, interrupted(read, seconds * rng.random())) for _ in range(READS_A_CASE // share)]
        started = time.monotonic()
        stop = interrupted(step.perform, delay)
        seconds = None if stop else time.monotonic() - started
        with ThreadPoolExecutor(1) as other:  # which would wait for any lock that this thread has kept
            other.submit(ledger.nearest_ids, index).result()
        pause(line, (seconds, Counter(name for name, stop in stops if stop)))

    return suffer
