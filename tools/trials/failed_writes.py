"""Every kind of write, with the operating system refusing bytes past a random file size."""

import traceback

import ledger
import numpy as np
from processes import file_size_limit, in_child

from trials import workload
from trials.report import Report

SIGNS_OF_A_TEST = ["^refused", "^fitted"]


def run(folder, seed, cases):
    workload.use_small_transactions()
    rng, report, path = np.random.default_rng(seed), Report(), folder / "live.ann"
    sites = ledger.build_with_history(path, rng)
    for case, kind in zip(cases, workload.kinds(rng), strict=False):
        step = workload.Step(kind, path, sites, rng)
        limit = int(path.stat().st_size * 1.3 * rng.random() ** 2)
        try:
            succeeded = _write_within(step, limit)
            state = step.settle(succeeded)
            assert succeeded or kind == "build" or state == step.before, "a write that failed took effect"
        except Exception:
            report.failures.append(f"case {case}, {kind} within {limit} bytes: {traceback.format_exc()}")
            return report
        sites = state if step.path == path else sites
        report.outcomes["fitted" if succeeded else "refused, with the old state whole"] += 1
    workload.assert_next_builds_tidy_up(path, sites)
    return report


def _write_within(step, limit):
    def write():
        with file_size_limit(limit):
            step.perform()

    try:
        in_child(write)
    except OSError as error:
        if "disk is full" not in str(error):
            raise
        return False
    return True
