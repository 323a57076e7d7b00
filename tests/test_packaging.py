"""The sdist holds all that a wheel needs, and the wheel works from any directory."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd, **variables):
    done = subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def test_a_wheel_built_from_the_sdist_runs_the_demo(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    leftovers = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, ignore=leftovers)
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source, ANNSTORE_LEVELS="portable")
    (wheel,) = (source / "dist").glob("*.whl")
    shutil.unpack_archive(wheel, site, "zip")

    def python(*arguments):
        return run(sys.executable, *arguments, cwd=tmp_path, PYTHONPATH=str(site), ANNSTORE_SIMD="portable")

    assert python("-c", "import annstore.native as n; print(n.engine.__file__)").startswith(str(site))
    assert "Paris" in python("-m", "annstore", "demo")
    assert (site / "annstore/py.typed").exists()
    assert (site / "annstore/native/engine.pyi").exists()
