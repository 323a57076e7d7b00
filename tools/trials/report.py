"""What a trial saw, and a way to run cases that may crash."""

import os
import traceback
from collections import Counter
from dataclasses import dataclass, field

from processes import Child


@dataclass
class Report:
    outcomes: Counter = field(default_factory=Counter)
    failures: list = field(default_factory=list)


@dataclass(frozen=True)
class Stage:
    """A case's word on what it does next, and on the outcome if that crashes (None: a failure)."""

    name: str
    excuse: str | None = None


def run_isolated(cases, attempt, report):
    """Call attempt(case, announce) for each case in a forked child, and replace children that die.

    `attempt` returns its outcome, fails by raising, and passes each Stage it enters to `announce`.
    """
    done = 0

    def work(line):
        for case in cases[done:]:
            try:
                line.send((attempt(case, line.send), None))
            except Exception as error:
                line.send((None, traceback.format_exc() if len(cases) == 1 else _summary(error)))

    while done < len(cases):
        with Child(work) as child:
            while done < len(cases) and child.exit_code is None:
                outcome, failure = _await_case(child)
                if failure:
                    report.failures.append(f"case {cases[done]}: {failure}")
                else:
                    report.outcomes[outcome] += 1
                done += 1
    return report


def _summary(error):
    frames = traceback.extract_tb(error.__traceback__)
    last = ([frame for frame in frames if "/annstore/" in frame.filename] or frames)[-1]
    return f"{error!r:.200} at {os.path.basename(last.filename)}:{last.lineno}"


def _await_case(child):
    stage = Stage("starting")
    try:
        while isinstance(message := child.receive(), Stage):
            stage = message
    except TimeoutError:
        child.kill()
        return None, f"hung while {stage.name}"
    except EOFError:
        child.kill()
        return (
            stage.excuse,
            None if stage.excuse else f"died with status {child.exit_code} while {stage.name}",
        )
    outcome, failure = message
    return outcome, failure and f"{failure}, while {stage.name}"
