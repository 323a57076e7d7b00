"""Ctrl-C at random moments of queries and of every kind of write, in a process that lives on."""

import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import ledger
import numpy as np
from processes import Child, interrupted, pause
from stored import open_reads

import annstore
from trials import workload
from trials.report import Report

QUERIES_A_CASE = 20


def run(folder, seed, cases):
    workload.use_small_transactions()
    rng, report, path = np.random.default_rng(seed), Report(), folder / "live.ann"
    sites, durations = ledger.build_with_history(path, rng), {}
    for case, kind in zip(cases, workload.kinds(rng), strict=False):
        step = workload.Step(kind, path, sites, rng)
        try:
            with Child(_victim(step, path, rng.random() * durations.get(kind, 60), seed + case)) as child:
                seconds, stopped_queries = child.receive()
                # The child keeps its tracebacks, as a Python prompt does.
                assert not open_reads(path), "a read transaction is left open"
                state = step.settle(acknowledged=seconds is not None)
                with annstore.open(path, "r+", timeout=0) as index:
                    workload.assert_takes_a_write(index)
        except Exception:
            report.failures.append(f"case {case}, {kind}: {traceback.format_exc()}")
            return report
        durations[kind] = 1.2 * seconds if seconds else 1.05 * durations[kind]
        sites = state if step.path == path else sites
        report.outcomes["writes that ended first" if seconds else f"in {kind}"] += 1
        report.outcomes["in queries"] += stopped_queries
    workload.assert_next_builds_tidy_up(path, sites)
    return report


def _victim(step, path, delay, seed):
    def suffer(line):
        rng, index = np.random.default_rng(seed), annstore.open(path, cache=0)
        stops = [
            interrupted(lambda: ledger.nearest_ids(index), 5e-4 * rng.random()) for _ in range(QUERIES_A_CASE)
        ]
        started = time.monotonic()
        stop = interrupted(step.perform, delay)
        seconds = None if stop else time.monotonic() - started
        with ThreadPoolExecutor(1) as other:  # which would wait for any lock that this thread has kept
            other.submit(ledger.nearest_ids, index).result()
        pause(line, (seconds, sum(map(bool, stops))))

    return suffer
