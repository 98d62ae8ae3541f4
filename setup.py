"""Builds the Cython core. Everything else is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("semlgp/engine/core")
NUMPY = Path(numpy.__file__).parent
WINDOWS = sys.platform == "win32"

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in CORE.glob("*.h")],
        include_dirs=[CORE.as_posix(), numpy.get_include()],
        library_dirs=[str(NUMPY / "random" / "lib"), str(Path(numpy.get_include()).parent / "lib")],
        libraries=["npyrandom", "npymath"] + ([] if WINDOWS else ["m"]),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"), ("_USE_MATH_DEFINES", None)],
        extra_compile_args=["/O2"] if WINDOWS else ["-O3", "-g0", "-fno-math-errno", "-Wno-psabi"],
    )
    for source in sorted(Path("semlgp").rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
