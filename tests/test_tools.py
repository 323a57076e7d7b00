"""The checks in tools/ can fail."""

import subprocess
import sys
from pathlib import Path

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
