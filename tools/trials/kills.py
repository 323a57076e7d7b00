"""kill -9 at random moments of every kind of write, beside live readers.

A shared clock counts the phases: one while a writer may be running, one after its end is known.
Readers note the clock around each call, and each answer must belong to a state of those phases.
"""

import contextlib
import mmap
import time
import traceback

import ledger
import numpy as np
from processes import Child, pause

import annstore
from annstore.storage.failures import StaleSnapshotError
from trials import workload
from trials.report import Report

# immutable=True reads the way a user without write permission does: unknown to the writer.
READERS = ({}, {"cache": 0}, {"immutable": True})
READER_REST_SECONDS = 0.01


SIGNS_OF_A_TEST = ["^in "]


def run(folder, seed, cases):
    workload.use_small_transactions()
    rng, report, path = np.random.default_rng(seed), Report(), folder / "live.ann"
    sites = ledger.build_with_history(path, rng)
    clock = memoryview(mmap.mmap(-1, 8)).cast("Q")
    phases = [_fingerprints(sites)]

    def enter_phase(fingerprints):
        phases.append(fingerprints)
        clock[0] = len(phases) - 1

    with contextlib.ExitStack() as running:
        readers = [running.enter_context(Child(_reader(path, options, clock))) for options in READERS]
        durations, kills = {}, 0
        for kind in workload.kinds(rng):
            step = workload.Step(kind, path, sites, rng)
            after = _fingerprints(step.after) if step.path == path else phases[-1]
            before = phases[-1]
            enter_phase(before | after)
            try:
                acknowledged = _kill_during(step, durations, rng.random())
                state = step.settle(acknowledged)
            except Exception:
                report.failures.append(f"{kind}, after {kills} kills: {traceback.format_exc()}")
                return report
            sites = state if step.path == path else sites
            enter_phase(after if state is step.after else before)
            kills += not acknowledged
            report.outcomes[
                "further kills just after an acknowledgement" if acknowledged else f"in {kind}"
            ] += 1
            if not acknowledged and state is not step.before:
                report.outcomes["of them between commit and acknowledgement"] += 1
            if kills == len(cases):
                break
        for reader, options in zip(readers, READERS, strict=True):
            _judge(reader, options, phases, report)
    workload.assert_next_builds_tidy_up(path, sites)
    return report


def _kill_during(step, durations, fraction):
    """Kill a writer about that far into its work, and tell whether it had reported success."""

    def write(line):
        line.send("started")
        step.perform()
        pause(line, "done")

    with Child(write) as writer:
        writer.receive()
        started = time.monotonic()
        if writer.has_spoken(fraction * durations.get(step.kind, 60)):
            durations[step.kind] = 1.2 * (time.monotonic() - started)
        else:
            durations[step.kind] = 1.05 * durations.get(step.kind, 1)
        writer.kill()
        try:
            return writer.receive() == "done"
        except EOFError:
            assert writer.exit_code == -9, f"the writer died by itself, with status {writer.exit_code}"
            return False


def _fingerprints(sites):
    return {_of_answer(ledger.expected_ids(sites)), _of_contents(sites)}


def _of_answer(ids):
    return hash(tuple(map(tuple, ids)))


def _of_contents(sites):
    return hash(frozenset(sites.items()))


def _reader(path, options, clock):
    def read(line):
        seen = []
        with annstore.open(path, **options) as index:
            while not line.poll(READER_REST_SECONDS):
                first = clock[0]
                try:
                    if len(seen) % 8:
                        answer = _of_answer(ledger.nearest_ids(index))
                    else:
                        answer = _of_contents(ledger.contents(index))
                except StaleSnapshotError:
                    if "immutable" not in options:
                        raise
                else:
                    seen.append((first, clock[0], answer))
        return seen

    return read


def _judge(reader, options, phases, report):
    try:
        with contextlib.suppress(BrokenPipeError):
            reader.send("stop")
        seen = reader.receive()
    except Exception:
        report.failures.append(f"the reader with {options} failed: {traceback.format_exc()}")
        return
    report.outcomes["answers of live readers checked"] += len(seen)
    if not seen:
        report.failures.append(f"the reader with {options} gave no answer")
    for first, last, answer in seen:
        if not any(answer in allowed for allowed in phases[first : last + 1]):
            report.failures.append(
                f"the reader with {options} saw no legal state in phases {first} to {last}"
            )
