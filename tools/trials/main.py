"""The command line of tools/torture."""

import argparse
import importlib
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from trials import sanitizer, shim

# Cases in the full run, and with --quick.
TRIALS = {
    "kills": (1000, 36),
    "damage": (10_000, 250),
    "failed-writes": (300, 18),
    "faults": (12, 1),
    "power": (60, 3),
    "interrupts": (1000, 30),
    "fuzz": (3000, 120),
}
FAILURES_SHOWN = 40


def main(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "trials", nargs="*", metavar="TRIAL", help=f"any of {', '.join(TRIALS)}; default: all"
    )
    parser.add_argument("--quick", action="store_true", help="run the first few cases of each trial")
    parser.add_argument("--count", type=int, help="cases per trial")
    parser.add_argument("--first", type=int, default=0, help="the case of damage or fuzz to start from")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-sanitizer", action="store_true", help="fuzz the installed engine")
    parser.add_argument("--build-folder", type=Path, help="for the sanitized engine")
    arguments = parser.parse_args()
    if not set(arguments.trials) <= set(TRIALS):
        parser.error(f"the trials are {', '.join(TRIALS)}")
    if arguments.count is not None and arguments.count < 1:
        parser.error("--count must be 1 or more")
    return max([_start(name, arguments) for name in arguments.trials or TRIALS])


def _start(name, arguments):
    count = arguments.count or TRIALS[name][arguments.quick]
    command = [sys.executable, sys.argv[0], name, f"--seed={arguments.seed}", f"--count={count}"]
    command.append(f"--first={arguments.first}")
    if name in ("faults", "power") and not shim.is_loaded():
        with tempfile.TemporaryDirectory() as folder:
            return int(subprocess.run(command, env=shim.environment(folder)).returncode != 0)
    if name != "fuzz" or arguments.no_sanitizer or sanitizer.ACTIVE in os.environ:
        return _run(name, arguments.seed, range(arguments.first, arguments.first + count))
    print("building the engine with AddressSanitizer and UBSan", flush=True)
    variables = sanitizer.environment("address", arguments.build_folder and arguments.build_folder.resolve())
    return int(subprocess.run(command, env=variables).returncode != 0)


def _run(name, seed, cases):
    trial = importlib.import_module(f"trials.{name.replace('-', '_')}")
    logging.getLogger("annstore").setLevel(logging.ERROR)
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="annstore-torture-") as folder:
        report = trial.run(Path(folder), seed, cases)
    # A few cases, which are run to see one failure again, need not include every outcome.
    for sign in trial.SIGNS_OF_A_TEST if len(cases) >= TRIALS[name][1] else ():
        if not any(re.search(sign, outcome) for outcome in report.outcomes):
            report.failures.append(f"it tested too little: no outcome matches {sign!r}")
    if sanitizer.ACTIVE in os.environ:
        sanitizer.assert_in_use()
    print(f"{name}: {len(cases):,} cases, seed {seed}, {time.monotonic() - started:.0f} s")
    for outcome, times in sorted(report.outcomes.items()):
        print(f"  {times:8,}  {outcome}")
    print(f"  {len(report.failures):8,}  failures", flush=True)
    for failure in report.failures[:FAILURES_SHOWN]:
        print(f"FAILED {name}, {failure}", file=sys.stderr, flush=True)
    return int(bool(report.failures))
