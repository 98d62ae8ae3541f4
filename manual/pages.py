"""MkDocs hooks that add the README, the executed tutorials and the API reference to the pages in docs/."""

import base64
import contextlib
import io
import re
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jupytext
import matplotlib
from matplotlib import pyplot
from mkdocs.structure.files import File, Files

import semlgp

ROOT = Path(__file__).parent.parent
LESSONS = sorted((ROOT / "tutorials").glob("*.py"), key=lambda path: int(path.name.partition("_")[0]))
# The last lesson's data is not part of semlgp.
EXPORT = ROOT.parent / "shared" / "data" / "covid_ema_export.csv"


def on_config(config: Any) -> None:
    section = next(entry for entry in config.nav if isinstance(entry, dict) and "Tutorials" in entry)
    section["Tutorials"] = ["tutorials/index.md", *(f"tutorials/{lesson.stem}.md" for lesson in LESSONS)]


def on_files(files: Files, config: Any) -> None:
    readme, index = ((ROOT / path).read_text(encoding="utf-8") for path in ("README.md", "tutorials/README.md"))
    readme = readme.replace("](docs/", "](").replace("tutorials/README.md", "tutorials/index.md")
    pages = {
        "index.md": re.sub(r"\[([^]]*)\]\(LICENSE\)", r"\1", readme),
        "tutorials/index.md": index.replace(".py)", ".md)").replace("../docs/", "../"),
        "api.md": "# API reference\n\n"
        + "".join(f"::: semlgp.{name}\n\n" for name in sorted(semlgp.__all__, key=str.lower)),
    }
    pages |= {f"tutorials/{lesson.stem}.md": executed(lesson).replace("../docs/", "../") for lesson in LESSONS}
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))


def executed(lesson: Path) -> str:
    """As Markdown, with what each cell printed and drew. Without its data, a lesson shows only its code."""
    matplotlib.use("Agg")
    can_run, parts = EXPORT.exists() or "clean_ema.csv" not in lesson.read_text(encoding="utf-8"), []
    names: dict[str, Any] = {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if EXPORT.exists():
            shutil.copy(EXPORT, "clean_ema.csv")
        for cell in jupytext.read(lesson).cells:
            parts.append(cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```")
            parts += outputs(cell.source, names) if cell.cell_type == "code" and can_run else []
    return "\n\n".join(parts)


def outputs(code: str, names: dict[str, Any]) -> list[str]:
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", semlgp.SemlgpWarning)
        exec(code, names)
    doubts = dict.fromkeys(f"Warning: {own.message}" for own in said if own.category is semlgp.SemlgpWarning)
    text = "\n".join([*doubts, printed.getvalue().rstrip()]).strip("\n")
    parts = [f"```text\n{text}\n```"] * bool(text)
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(picture := io.BytesIO(), format="png", dpi=100)
        parts.append(
            f"![The figure of the code above](data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()})"
        )
    pyplot.close("all")
    return parts
