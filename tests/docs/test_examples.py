"""The examples in the README and the docs run, and print what the page says they print."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """The page's fenced blocks in one language, each with the number of lines above it."""
    text = page.read_text(encoding="utf-8")
    fences = re.finditer(rf"^```{language}\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    return [(text.count("\n", 0, fence.start(1)), fence[1]) for fence in fences]


def script_of(page, language):
    """Join the blocks, keeping their line numbers so that a traceback points into the page."""
    script = ""
    for above, code in blocks(page, language):
        script += "\n" * (above - script.count("\n")) + code
    return script


def outputs_of(page, language):
    """The blocks of output that follow code in that language."""
    starts = sorted((above, name) for name in ("python", "sh") for above, _ in blocks(page, name))
    return [
        block
        for block in blocks(page, "output")
        if [name for above, name in starts if above < block[0]][-1] == language
    ]


def copy_samples(folder):
    for sample in ROOT.glob("annstore/cli/demo/*.parquet"):
        shutil.copy(sample, folder)


def check_output(page, language, command, folder):
    environment = {**os.environ, "PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    rest = done.stdout
    for above, expected in outputs_of(page, language):
        assert expected in rest, f"{page.name}, line {above + 1}"
        rest = rest.partition(expected)[2]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, tmp_path):
    copy_samples(tmp_path)
    script = tmp_path / f"{page.stem}_examples.py"
    script.write_text(script_of(page, "python"), encoding="utf-8")
    check_output(page, "python", [sys.executable, script], tmp_path)


@pytest.mark.parametrize("page", [ROOT / "README.md", ROOT / "docs/cli.md"], ids=lambda page: page.name)
def test_command_line_examples(page, tmp_path):
    copy_samples(tmp_path)
    script = 'annstore() { "$0" -m annstore "$@"; }; ' + script_of(page, "sh")
    check_output(page, "sh", ["sh", "-ec", script, sys.executable], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"`+[^`]*`+", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_source_files_that_the_docs_name_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = set(re.findall(r"`(\w+/[\w/]+\.(?:py|[ch]pp|toml))`", text))
    missing = {
        name for name in names if not (ROOT / name).exists() and not (ROOT / "annstore" / name).exists()
    }
    assert len(names) > 40
    assert missing == {"annstore/engine/distances/families/blend.cpp"}  # the reader is to write it
