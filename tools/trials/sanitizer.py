"""Builds the engine with AddressSanitizer and UBSan, and gives the environment that runs it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ACTIVE = "ANNSTORE_TORTURE_SANITIZED"


def environment(build_folder):
    """Return variables under which `import annstore` finds a sanitized copy of the work tree."""
    library, objects = build_folder / "lib", build_folder / "objects"
    options = [
        "-G",
        "Ninja",
        "-DANNSTORE_SANITIZE=address,undefined",
        f"-DPython_EXECUTABLE={sys.executable}",
    ]
    options += ["-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_CXX_FLAGS_DEBUG=-O1 -g1", "-DCMAKE_UNITY_BUILD=ON"]
    left_out = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "annstore", library / "annstore", ignore=left_out, dirs_exist_ok=True)
    for arguments in (
        ["-S", ROOT / "annstore", "-B", objects, *options],
        ["--build", objects],
        ["--install", objects, "--prefix", library],
    ):
        built = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
        if built.returncode:
            sys.exit(f"{built.stdout}{built.stderr}\nThe build with sanitizers failed.")
    return os.environ | {
        ACTIVE: str(library),
        "PYTHONPATH": str(library),
        "PYTHONMALLOC": "malloc",  # so that reading past a small bytes object is seen too
        # Python is not linked to the C++ library, which must be there for exceptions to be intercepted.
        "LD_PRELOAD": " ".join(map(_runtime, ("libasan.so", "libstdc++.so"))),
        "ASAN_OPTIONS": "detect_leaks=0:max_allocation_size_mb=512:quarantine_size_mb=32",
    }


def assert_in_use():
    """Fail rather than fuzz an engine that the sanitizer does not watch."""
    mapped = {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    engines = [Path(name) for name in mapped if "/annstore/" in name and name.endswith(".so")]
    assert engines and all(b"__asan_report" in engine.read_bytes() for engine in engines), engines


def _runtime(name):
    compiler = os.environ.get("CXX", "c++").split()
    path = subprocess.check_output([*compiler, f"-print-file-name={name}"], text=True).strip()
    if not os.path.isabs(path):
        sys.exit(
            f"The fuzzer needs {name}, which {compiler[0]} does not have. Use GCC, or pass --no-sanitizer."
        )
    return path
