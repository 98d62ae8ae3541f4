"""gp() and random() terms to their parameters."""

from itertools import combinations

from ..errors import listing, suggestion
from ..syntax.tree import Argument, Barred, Call, Node, Number, joined_by, walk, word
from .columns import expand, term_name
from .expressions import summands
from .graph import INTERCEPT, Covariate, Graph, Parameter, Process, RandomTerm, Role, Variable
from .kernels import KERNELS, Kernel
from .modifiers import factors, modify, read_modifier, split_term


def add_person_term(graph: Graph, variable: Variable, call: Call) -> list[Parameter]:
    return {"gp": _add_process, "random": _add_random}[call.function.text](graph, variable, call)


def _add_process(graph: Graph, variable: Variable, call: Call) -> list[Parameter]:
    if not call.arguments or call.arguments[0].keyword is not None:
        raise call.error(f"gp() needs a kernel first, as in gp(se). The kernels are: {listing(KERNELS)}.")
    kernels = _kernels(call.arguments[0].value)
    label = _label(variable, kernels, call)
    variance = graph.add(variable, "~~", f"{label}.variance", Role.PROCESS)
    by_keyword = {"variance": variance}
    for kernel in kernels:
        others = {about.name for other in kernels if other is not kernel for about in other.parameters}
        for about in kernel.parameters:
            shared = len(kernels) > 1 and about.name in others | {"lengthscale"}
            keyword = f"{kernel.name}_{about.name}" if shared else about.name
            by_keyword[keyword] = graph.add(variable, "~~", f"{label}.{keyword}", Role.KERNEL, about=about)
    parameters = list(by_keyword.values())
    variable.processes.append(Process(label, kernels, variance, parameters[1:]))
    for argument in call.arguments[1:]:
        if argument.keyword is None:
            raise argument.error("After the kernel, each argument of gp() needs its name: gp(se, lengthscale=2).")
        if argument.keyword == "name":
            continue
        if argument.keyword not in by_keyword:
            cure = suggestion(argument.keyword, [*by_keyword, "name"])
            raise argument.error(f"This kernel has no parameter {argument.keyword}. {cure}")
        if argument.operator == "=":
            by_keyword[argument.keyword].modifiers += map(read_modifier, factors(argument.value))
        else:
            _add_links(graph, by_keyword[argument.keyword], argument)
    return parameters + [link for parameter in parameters for link in parameter.links]


def _kernels(node: Node) -> tuple[Kernel, ...]:
    if isinstance(node, Barred):
        raise node.error("A bar goes outside the call: gp(se) | group, or (gp(se) | group).")
    if len(joined_by(node, "+*")) > 1:
        raise node.error("For a sum of kernels write gp(se) + gp(exp); for a product write gp(se:periodic).")
    names = []
    for part in joined_by(node, ":"):
        name = str(part).strip("`")
        if name not in KERNELS:
            raise part.error(
                f"The kernel {name} is not known. {suggestion(name, KERNELS)} "
                "One of your own must first be given to register_kernel()."
            )
        names.append(name)
    if len(names) > 2 or len(set(names)) < len(names):
        raise node.error("A product takes two different kernels, as in gp(se:periodic).")
    return tuple(KERNELS[name] for name in names)


def _label(variable: Variable, kernels: tuple[Kernel, ...], call: Call) -> str:
    taken = {process.label for process in variable.processes}
    named = [argument for argument in call.arguments if argument.keyword == "name"]
    if named:
        label = term_name(named[0].value)
        if label in taken or len(named) > 1 or named[0].operator != "=":
            raise named[-1].error(f"Each gp() of {variable.text} needs a name of its own, given once as name=...")
        return label
    base = label = "_".join(kernel.name for kernel in kernels)
    number = 1
    while label in taken:
        number += 1
        label = f"{base}_{number}"
    return label


def _add_links(graph: Graph, base: Parameter, argument: Argument) -> None:
    for summand in summands(argument.value):
        modifiers, term = split_term(summand)
        links = []
        for column in expand(graph, base.variable, term):
            if not all(isinstance(factor, Covariate) for factor in column.factors):
                raise term.error("A kernel's parameter can depend only on person-level covariates, not on time.")
            if column == INTERCEPT:
                links.append(base)
                continue
            if all(link.column != column for link in base.links):
                base.links.append(graph.add(base.variable, "~~", f"{base.rhs}:{column.text}", Role.LINK, column=column))
            links += [link for link in base.links if link.column == column]
        modify(links, modifiers, term)


def _add_random(graph: Graph, variable: Variable, call: Call) -> list[Parameter]:
    given = [argument.value for argument in call.arguments]
    diagonal = bool(given) and word(given[-1]) == "diagonal"
    terms = given[:-1] if diagonal else given
    if any(isinstance(node, Barred) for node in walk(call)):
        raise call.error("random() is always by person, so it takes no bar. Write random(1 + time).")
    if len(terms) > 1 or any(argument.keyword for argument in call.arguments):
        raise call.error("random() takes one sum of terms, then optionally diagonal: random(1 + time, diagonal).")
    summed = [split_term(summand) for term in terms for summand in summands(term)]
    if any(modifiers for modifiers, _ in summed):
        raise call.error(f"Modify the variance by its name instead: {variable.text} ~~ a*var(time).")
    kept = [term for _, term in summed if not (isinstance(term, Number) and term.value == 0)]
    columns = [INTERCEPT] * (len(kept) == len(summed)) + [c for term in kept for c in expand(graph, variable, term)]
    columns = list(dict.fromkeys(columns))
    if not columns:
        raise call.error("This random() has no terms. Write random(1) for a random intercept.")
    for term in variable.randoms:
        if set(term.variances) == set(columns) and term.diagonal == diagonal:
            own = list(term.variances.values())
            return own + [p for p in graph.parameters if p.between and all(end in own for end in p.between)]
        for column in set(term.variances) & set(columns):
            raise call.error(
                f"{variable.text} already has a random {column.text}. Join the terms in one random(), "
                "or start this one with 0 +."
            )
    variances = {
        column: graph.add(variable, "~~", f"var({column.text})", Role.RANDOM, column=column) for column in columns
    }
    variable.randoms.append(RandomTerm(variances, diagonal))
    return list(variances.values()) + [
        graph.add(variable, "~~", f"cov({a.text},{b.text})", Role.RANDOM, between=(variances[a], variances[b]))
        for a, b in ([] if diagonal else combinations(columns, 2))
    ]
