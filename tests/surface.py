"""Everything that a user's program can depend on, as a set of lines. Run on a release, it writes that one's fixture."""

import contextlib
import inspect
import io
import re
import warnings

import semlgp
from semlgp.cli import main


def _arguments(name, function):
    yield name
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        where = position if argument.kind is argument.POSITIONAL_OR_KEYWORD else argument.kind.name.lower()
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        yield f"{name}({where}: {argument.name}{default})"


def _members(name, kind):
    ours = (base for base in kind.__mro__ if base.__module__.startswith("semlgp"))
    for member in (member for base in ours for member in vars(base) if not member.startswith("_")):
        value = getattr(kind, member)
        yield from _arguments(f"{name}.{member}", value) if inspect.isfunction(value) else [f"{name}.{member}"]


def _results():
    truth = "f =~ a + 1*b + 1*c; f ~ gp(exp, variance=1, lengthscale=1); a ~~ 1*a; b ~~ 1*b; c | 0*t1"
    design = semlgp.design({"x": 30, "y": 30}, 1, schedule="fixed")
    data, model = semlgp.simulate(truth, design, curves=True), "f =~ a + b + c; f ~ gp(exp, variance=v)"
    fit, simple = (semlgp.fit(model + bar, data) for bar in ("; f ~ 1 | group", ""))
    chain = semlgp.fit(model, data, ordered=["c"], iterations=10, se="bootstrap", bootstrap=4)
    frames = {
        "design": design,
        "simulate": data,
        "example_data": semlgp.example_data("bpd"),
        "parameter_estimates": fit.parameter_estimates(standardized=True),
        "residuals by person": fit.residuals(by="person"),
        "wald": fit.wald("v == 1"),
        "anova": semlgp.anova(simple, fit),
        "anova, simulated": semlgp.anova(chain, semlgp.fit(f"{model} + time", data, ordered=["c"], iterations=10)),
        "invariance": semlgp.invariance("a ~ gp(exp)", data, group="group"),
        "trace": chain.trace,
        "bootstrap_draws": chain.bootstrap_draws,
        "fit_measures, simulated": chain.fit_measures(),
    }
    methods = "vcov fit_measures predict mean_curve autocorrelation residuals reliability modification_indices simulate"
    for name, frame in (frames | {f"Fit.{name}": getattr(fit, name)() for name in methods.split()}).items():
        yield from (f"{name} has {key}" for key in frame.keys())  # noqa: SIM118, since a series iterates its values
    yield from (f"anova has the row {name}" for name in frames["anova"].index)
    for name, value in {"Summary": fit.summary(), "Comparison": frames["anova"], "parse": semlgp.parse(model)}.items():
        yield from _members(name, type(value))


def _flags():
    for command in ("", "fit", "predict", "simulate", "check", "demo"):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([*command.split(), "--help"])
        for flag, choices in re.findall(r"(?<![\w-])(--[a-z-]+)(?: \{(.*?)\})?", text.getvalue().split("\n\n")[0]):
            yield from (f"semlgp {command} {flag} {choice}".strip() for choice in choices.split(","))


def surface():
    lines = {*_flags()}
    for name in semlgp.__all__:
        value = getattr(semlgp, name)
        if inspect.isclass(value):
            lines |= {*_members(name, value), *(f"{name} is a {base.__name__}" for base in value.__mro__)}
        else:
            lines |= {*_arguments(name, value)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", semlgp.SemlgpWarning)
        return lines | {*_results()}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
