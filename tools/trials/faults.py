"""Every kind of write, with each of its writes and syncs failing in turn: before it acts, and after."""

import errno
import itertools
import os
import traceback
from functools import partial

import numpy as np
from processes import in_child

import annstore
from trials import shim, workload
from trials.report import Report

SIGNS_OF_A_TEST = ["said so"]


def run(folder, seed, cases):
    rng, report, path = np.random.default_rng(seed), Report(), folder.resolve() / "live.ann"
    for case, step, reset in workload.fresh_steps(path, rng, cases):
        for turn in itertools.count():
            reset()
            code = (errno.ENOSPC, errno.EIO)[rng.integers(2)]
            try:
                failed, succeeded, left = in_child(partial(_fail_at, turn, code, step, path))
                step.settle(succeeded)
                if step.path == path:  # and as another process would have found it, before any more writes
                    workload.restore(path, left)
                    step.settle(succeeded)
            except Exception:
                report.failures.append(f"case {case}, {step.kind}, turn {turn}: {traceback.format_exc()}")
                return report
            if not failed:
                break
            report.outcomes[f"{failed} failed, and the call {'succeeded' if succeeded else 'said so'}"] += 1
    for call in ("a write", "a sync", "a meta page"):
        if not any(outcome.startswith(call) for outcome in report.outcomes):
            report.failures.append(f"the shim never saw {call}")
    return report


def _fail_at(turn, code, step, path):
    """Return what failed, whether the step succeeded, and the file. Its process must still write."""
    turns, failed = itertools.count(), []

    def react(call):
        if next(turns) != turn:
            return None
        failed.append("a write" if not call.synced else "a meta page" if call.synced.start else "a sync")
        return code

    with annstore.open(path, "r+") as index:
        try:
            with shim.watching(path.parent, react):
                step.perform()
            succeeded = True
        except OSError as error:
            assert failed and os.strerror(code) in str(error), f"the error does not name its cause: {error}"
            succeeded = False
        left = path.read_bytes()
        workload.assert_takes_a_write(index)
    return failed and failed[0], succeeded, left
