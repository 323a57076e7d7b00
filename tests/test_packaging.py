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


def add_the_example_distance(source):
    """Follow CONTRIBUTING.md."""
    code = (ROOT / "CONTRIBUTING.md").read_text().partition("```cpp\n")[2].partition("```")[0]
    families = source / "annstore/engine/distances/families"
    (families / "blend.cpp").write_text(code)
    listed = (families / "catalogue.cpp").read_text()
    listed = listed.replace(
        "MakeGeometry make_bregman;", "MakeGeometry make_blend;\nMakeGeometry make_bregman;"
    )
    listed = listed.replace("{nullptr, nullptr", '{"blend", make_blend, scaling_traits()}, {nullptr, nullptr')
    (families / "catalogue.cpp").write_text(listed)
    with (source / "annstore/distances/catalogue.py").open("a") as catalogue:
        catalogue.write('NAMED["blend"] = ScalingSpace\n')


CHECK_BLEND = """
import annstore, numpy as np
sites, points = np.random.default_rng(0).normal(size=(2, 1000, 2))
index, v = annstore.build("blend.ann", sites, distance="blend"), points[:, None] - sites
best = (np.abs(v).sum(axis=2) + np.linalg.norm(v, axis=2)).min(axis=1) / 2
assert np.allclose(index.query(points, eps=0).distances[:, 0], best)
assert (index.query(points).distances[:, 0] <= 1.1 * best).all()
print(index.explain(points[0])["route"])
"""


def test_a_wheel_built_from_the_sdist_runs_the_demo(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    leftovers = shutil.ignore_patterns(
        ".*", "build", "dist", "*.so", "engine.pyi", "*.egg-info", "__pycache__"
    )
    shutil.copytree(ROOT, source, ignore=leftovers)
    add_the_example_distance(source)  # it shares this compilation, which is slow
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source, CMAKE_ARGS="-DANNSTORE_WIDE=OFF")
    (wheel,) = (source / "dist").glob("*.whl")
    shutil.unpack_archive(wheel, site, "zip")

    def python(*arguments):
        return run(sys.executable, *arguments, cwd=tmp_path, PYTHONPATH=str(site), ANNSTORE_SIMD="portable")

    assert python("-c", "import annstore.bindings as b; print(b.engine.__file__)").startswith(str(site))
    assert "GeoNames" in python("-m", "annstore", "demo")
    assert python("-c", CHECK_BLEND) == "diagram\n"
    assert (site / "annstore/py.typed").exists()
    assert (site / "annstore/bindings/engine.pyi").exists()
    assert not list(site.rglob("*.[ch]pp"))


def test_python_in_a_clone_that_is_not_compiled_says_what_to_do(tmp_path):
    shutil.copytree(ROOT / "annstore", tmp_path / "annstore", ignore=shutil.ignore_patterns("*.so"))
    command = [sys.executable, "-c", "import annstore; annstore.build"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "start Python in another folder" in done.stderr.splitlines()[-1]
