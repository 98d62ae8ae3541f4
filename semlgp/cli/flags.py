"""Messages name the options of fit() and read_data(). On the command line they name the flags."""

import re

from ..results.options import KEYWORDS

_READING = ("encoding", "decimal", "sheet", "names")
_VALUE = r"""("[^"]*"|\[[^\]]*\]|\{[^}]*\}|True|False|[\d.]*\d)"""
_OPTION = re.compile(rf"""(?<![\w.(])({"|".join([*KEYWORDS, *_READING])})={_VALUE}""")
_CALL = re.compile(rf"read_data\(path, (\w+={_VALUE})\)")
# Those that are no words of ordinary prose.
_NAME = re.compile(rf"""(?<![\w'"-])({"|".join(name for name in KEYWORDS if "_" in name)})\b(?![='"])""")


def with_flags(message: str) -> str:
    """Indented lines are the model or Python, and stay as they are."""
    return "\n".join(line if line.startswith(" ") else _translated(line) for line in message.split("\n"))


def _translated(line: str) -> str:
    return _NAME.sub(lambda found: _flag(found[1]), _OPTION.sub(_as_flag, _CALL.sub(r"\1", line)))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_flag(found: re.Match[str]) -> str:
    name, value = found[1], found[2]
    if value in ("True", "False"):
        return "--ordered all" if name == "ordered" else _flag(name if value == "True" else f"no_{name}")
    value = (
        re.sub(r'[\[\]{}"]', "", value).replace(", ", ",").replace(": ", "=") if value[0] in "[{" else value.strip('"')
    )
    shown = f'"{value}"' if re.search(r"[^\w./,=-]", value) else value
    return _flag(name) + ("=" if value.startswith("-") else " ") + shown
