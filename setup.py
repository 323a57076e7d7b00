"""Compiles the engine once for each instruction set; annstore.native picks one at run time.

ANNSTORE_LEVELS=portable,avx2 builds only those. ANNSTORE_SANITIZE=1 adds AddressSanitizer.
"""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
LEVELS = {"portable": []}
if platform.machine() in ("x86_64", "AMD64"):
    LEVELS |= {"avx2": AVX2, "avx512": [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]}
# Fused multiply-adds would make answers differ between the builds.
FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden"]
SANITIZE = ["-fsanitize=address", "-O1", "-g1"] if os.environ.get("ANNSTORE_SANITIZE") else []
SOURCES = sorted(Path("annstore").glob("*/*.cpp"))
HEADERS = sorted(Path("annstore").glob("*/*.hpp"))


class BuildEngines(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or True

    def build_extensions(self) -> None:
        (bindings,) = cythonize(
            "annstore/native/engine.pyx",
            build_dir=self.build_temp,
            compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False},
        )
        # One translation unit a build compiles fastest, and lets calls between files be inlined.
        unity = "".join(f'#include "{Path(path).resolve()}"\n' for path in [*bindings.sources, *SOURCES])
        for extension in self.extensions:
            source = Path(self.build_temp, f"{extension.name}.cpp")
            if not source.exists() or source.read_text() != unity:
                source.write_text(unity)
            extension.sources = [str(source)]
            extension.depends += bindings.sources
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildEngines},
    ext_modules=[
        Extension(
            f"annstore.native.{level}.engine",
            sources=[],
            depends=[str(path) for path in SOURCES + HEADERS],
            include_dirs=["annstore"],
            language="c++",
            extra_compile_args=FLAGS + LEVELS[level] + SANITIZE,
            extra_link_args=SANITIZE,
        )
        for level in os.environ.get("ANNSTORE_LEVELS", ",".join(LEVELS)).split(",")
    ],
)
