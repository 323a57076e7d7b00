"""Loss of power around each write and sync: any sectors, sizes and names that are not synced are lost."""

import traceback

import numpy as np

import annstore
from trials import shim, workload
from trials.report import Report

SECTOR = 512


class Disk:
    """What is sure to be on the disk, of the index at one path and of the draft that may become it."""

    def __init__(self, path):
        self._path = path
        self._named = self._inode()
        self._synced = {self._named: bytearray(path.read_bytes())} if self._named else {}

    def _inode(self):
        return self._path.stat().st_ino if self._path.exists() else None

    def record(self, call):
        if not (call.is_done and call.synced):
            return
        if call.path.is_dir():
            self._named = self._inode()
        else:
            contents = self._synced.setdefault(call.path.stat().st_ino, bytearray())
            contents[call.synced] = call.path.read_bytes()[call.synced]

    def after_loss(self, rng):
        """The file as it may be found, or None if it is absent."""
        if self._inode() is None or (self._named is None and rng.random() < 0.5):
            return None
        old, new = bytes(self._synced.get(self._inode(), b"")), self._path.read_bytes()
        size = len(new) if rng.random() < 0.5 else len(old)
        old, new = (np.frombuffer(data.ljust(size, b"\0")[:size], np.uint8) for data in (old, new))
        is_written = rng.random(-(-size // SECTOR)) < rng.choice([0, 0.1, 0.5, 0.9, 1])
        return np.where(is_written.repeat(SECTOR)[:size], new, old).tobytes()


SIGNS_OF_A_TEST = ["^before", "^after"]


def run(folder, seed, cases):
    rng, report = np.random.default_rng(seed), Report()
    for case, step, _ in workload.fresh_steps(folder.resolve() / "live.ann", rng, cases):
        for number, (image, acknowledged) in enumerate(_losses_during(step, rng)):
            try:
                workload.restore(step.path, image)
                if image is not None:
                    with annstore.open(step.path, "r+") as index:
                        workload.assert_takes_a_write(index)
                state = step.settle(acknowledged)
            except Exception:
                report.failures.append(f"case {case}, {step.kind}, loss {number}: {traceback.format_exc()}")
                return report
            when = "after" if acknowledged else "before"
            report.outcomes[
                f"{when} the call returned, leaving the {'new' if state is step.after else 'old'} state"
            ] += 1
    return report


def _losses_during(step, rng):
    """The distinct files that a loss of power may leave, and whether the step had returned."""
    disk, images = Disk(step.path), {}

    def react(call):
        disk.record(call)
        images[disk.after_loss(rng), False] = None

    with shim.watching(step.path.parent, react):
        step.perform()
    return [*images, *{(disk.after_loss(rng), True) for _ in range(8)}]
