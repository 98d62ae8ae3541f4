"""Sets up a virtual environment in .venv, builds semlgp there, and runs the demo or the tests.

Usage: python run.py demo
       python run.py test [pytest's arguments]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {"demo": (".", ["semlgp", "demo"]), "test": (".[test]", ["pytest"])}


def install(task: str) -> None:
    """Only if something that the build reads has changed."""
    sources = [
        ROOT / "pyproject.toml",
        ROOT / "setup.py",
        *sorted(p for p in (ROOT / "semlgp").rglob("*") if p.suffix in (".pyx", ".pxd", ".h")),
    ]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    stamp = ENVIRONMENT / f"installed-for-{task}"
    if stamp.exists() and stamp.read_text() == digest:
        return
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    print("Installing semlgp into .venv. This takes a few minutes the first time.", flush=True)
    if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", TASKS[task][0]], cwd=ROOT):
        sys.exit("The installation failed. It needs Python 3.11 or later, a C compiler, and access to PyPI.")
    stamp.write_text(digest)


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    install(sys.argv[1])
    sys.exit(subprocess.call([PYTHON, "-m", *TASKS[sys.argv[1]][1], *sys.argv[2:]], cwd=ROOT))
