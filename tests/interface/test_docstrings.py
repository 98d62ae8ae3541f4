"""Each public function says what it takes and returns, and its example runs."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import semlgp

OWNERS = {"semlgp": semlgp, "Fit": semlgp.Fit, "ModelGraph": type(semlgp.parse("y ~ 1"))}
FUNCTIONS = {
    f"{owner}.{name}": function
    for owner, value in OWNERS.items()
    for name, function in inspect.getmembers(value, inspect.isfunction)
    if not name.startswith("_")
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS[name])
    headings = re.findall(r"(?m)^\S.*", text.partition("Parameters\n---")[2].partition("Returns\n---")[0])
    described = {word for heading in headings for word in re.findall(r"\w+", heading.partition(" : ")[0])}
    assert described == set(inspect.signature(FUNCTIONS[name]).parameters) - {"self"} and "Returns\n---" in text
    example = doctest.DocTestParser().get_doctest(text, {"semlgp": semlgp}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed


def test_the_help_of_fit_shows_a_model():
    shown = re.findall(r"(?m)^    (\w+ [=~]+ .*)$", inspect.getdoc(semlgp.fit).partition("Parameters")[0])
    assert semlgp.parse("\n".join(shown)).latents == ["mood"]
