"""The checks in tools/ can fail."""

import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest

TOOLS = Path(__file__).resolve().parents[1] / "tools"


@pytest.mark.parametrize(
    ("source", "include", "fault"),
    [
        ("search/a.cpp", '"numeric/b.hpp"', ""),
        ("search/a.cpp", "<vector>", ""),
        ("search/a.cpp", "<Python.h>", "not of the standard library"),
        ("search/a.cpp", "<nanobind/nanobind.h>", "not of the standard library"),
        ("search/a.cpp", '"search/../../bindings/common.hpp"', "not a header of the engine"),
        ("base/a.cpp", '"numeric/b.hpp"', "higher layer"),
        ("numeric/c.hpp", '"numeric/b.hpp"', "include each other"),
        ("other/a.cpp", "<vector>", "in no layer"),
    ],
)
def test_the_direction_of_includes_is_checked(tmp_path, source, include, fault):
    files = {"numeric/b.hpp": '#include "numeric/c.hpp"', "numeric/c.hpp": "", source: f"#include {include}"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    done = subprocess.run(
        [sys.executable, TOOLS / "check-includes", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == bool(fault)
    assert fault in done.stderr


def test_every_mutant_still_names_code_that_exists():
    done = subprocess.run([sys.executable, TOOLS / "mutate", "--list"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "rounding(6) -> 0.0" in done.stdout


def test_choosing_no_mutant_is_an_error():
    command = [sys.executable, TOOLS / "mutate", "--list", "no such code"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "No change matches" in done.stderr


@pytest.fixture
def mutate(monkeypatch):
    module = ModuleType("mutate")
    module.__file__ = str(TOOLS / "mutate")
    monkeypatch.setitem(sys.modules, "mutate", module)
    exec(Path(module.__file__).read_text(), vars(module))
    return module


@pytest.mark.parametrize(
    ("script", "verdict"),
    [
        ("echo 'a_contract fails at portable'; exit 1", "noticed"),
        ("echo 'FAILED tests/a.py::test_b'; exit 1", "noticed"),
        ("ulimit -c 0; kill -SEGV $$", "noticed"),
        ("exit 0", "UNNOTICED"),
        ("exec sleep 600", "UNDECIDED"),
        ("kill -KILL $$", "UNDECIDED"),
        ("echo 'ERROR tests/a.py - SyntaxError'; exit 2", "UNDECIDED"),
    ],
)
def test_a_mutant_is_noticed_only_if_a_test_fails(mutate, monkeypatch, tmp_path, capsys, script, verdict):
    """A shell script stands in for the engine's contracts."""
    contracts = tmp_path / "contracts"
    contracts.write_text(f'#!/bin/sh\n[ "$ANNSTORE_MUTANT" != -1 ] || exit 0\n{script}\n')
    contracts.chmod(0o755)
    run_tests = mutate.run_tests

    def run_impatiently(command, folder, **variables):
        if "sleep" in script and variables["ANNSTORE_MUTANT"] != "-1":
            monkeypatch.setattr(mutate, "SECONDS_ALLOWED", 0.01)
        return run_tests(command, folder, **variables)

    monkeypatch.setattr(mutate, "run_tests", run_impatiently)
    monkeypatch.setattr(mutate, "COPY", tmp_path)
    monkeypatch.setattr(mutate, "all_mutants", lambda: mutate.margins()[:1])
    monkeypatch.setattr(mutate, "compile_engine", lambda _: contracts)
    monkeypatch.setattr(mutate, "try_python", lambda *_: mutate.Outcome("passed"))
    monkeypatch.setattr(sys, "argv", ["mutate"])
    assert mutate.main() == (verdict != "noticed")
    assert capsys.readouterr().out.startswith(f"{verdict}: ")
