"""Builds the engine with sanitizers and assertions, and gives the environment that runs it.

python -m trials.sanitizer address|thread COMMAND...
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ACTIVE = "ANNSTORE_SANITIZED"
# The compiler's option, and its run-time library.
KINDS = {"address": ("address,undefined", "libasan.so"), "thread": ("thread", "libtsan.so")}


def environment(kind, build_folder=None):
    """Return variables under which `import annstore` finds a sanitized copy of the work tree."""
    build_folder = build_folder or ROOT / "build" / f"sanitized-{kind}"
    library = build_folder / "lib"
    left_out = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "annstore", library / "annstore", ignore=left_out, dirs_exist_ok=True)
    _compile(kind, build_folder / "objects", library)
    return os.environ | {
        ACTIVE: str(library),
        "PYTHONPATH": str(library),
        "PYTHONSAFEPATH": "1",  # so that the current folder's annstore is not found first
        "PYTHONMALLOC": "malloc",  # so that reading past a small bytes object is seen too
        # Python is not linked to the C++ library, which must be there for exceptions to be intercepted.
        "LD_PRELOAD": " ".join(map(_runtime, (KINDS[kind][1], "libstdc++.so"))),
        "ASAN_OPTIONS": "detect_leaks=0:max_allocation_size_mb=512:quarantine_size_mb=32",
        # Other libraries' locks are not all seen, so only code that was compiled for it is judged.
        "TSAN_OPTIONS": "halt_on_error=1:ignore_noninstrumented_modules=1",
    }


def assert_in_use():
    """Fail rather than test an engine that no sanitizer watches."""
    mapped = {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    engines = [Path(name).read_bytes() for name in mapped if "/annstore/" in name and name.endswith(".so")]
    assert engines and all(b"__asan_report" in engine or b"__tsan_read" in engine for engine in engines)


def _compile(kind, objects, library):
    options = [
        f"-DANNSTORE_SANITIZE={KINDS[kind][0]}",
        "-DANNSTORE_TESTS=ON",
        "-DCMAKE_BUILD_TYPE=Debug",
        "-DCMAKE_CXX_FLAGS_DEBUG=-O1 -g1",
        "-DCMAKE_UNITY_BUILD=ON",
        f"-DPython_EXECUTABLE={sys.executable}",
    ]
    if kind == "thread":  # threads share the same things at every level
        options.append("-DANNSTORE_WIDE=OFF")
    for arguments in (
        ["-S", ROOT / "annstore", "-B", objects, "-G", "Ninja", *options],
        ["--build", objects],
        ["--install", objects, "--prefix", library],
    ):
        built = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
        if built.returncode:
            sys.exit(f"{built.stdout}{built.stderr}\nThe build with sanitizers failed.")


def _runtime(name):
    compiler = os.environ.get("CXX", "c++").split()
    path = subprocess.check_output([*compiler, f"-print-file-name={name}"], text=True).strip()
    if not os.path.isabs(path):
        sys.exit(f"Sanitizing needs {name}, which {compiler[0]} does not have. Use GCC.")
    return path


if __name__ == "__main__":
    variables = environment(sys.argv[1])
    check = f"import annstore.bindings, runpy; runpy.run_path({__file__!r})['assert_in_use']()"
    subprocess.run([sys.executable, "-c", check], env=variables, check=True)
    if sys.argv[2] == "ctest":  # the contracts are linked to their sanitizer
        del variables["LD_PRELOAD"], variables["ASAN_OPTIONS"]
    else:  # At a fork Arrow's allocator takes more locks than the check of their order has room for.
        variables["TSAN_OPTIONS"] += ":detect_deadlocks=0"
    sys.exit(subprocess.run(sys.argv[2:], env=variables).returncode != 0)
