"""Model text to statements, with errors that point at the fault."""

import math
import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any

from .. import limits
from ..errors import ModelSyntaxError
from .tree import Argument, Barred, Block, Call, Chain, Name, Negation, Node, Number, Position, Power, Statement

_STATEMENT_OPERATORS = {"MEASURED", "COVARIES", "REGRESSED", "DEFINED", "EQUALS", "BAR"}
_OPERATORS = _STATEMENT_OPERATORS | {"ASSIGN", "PLUS", "MINUS", "TIMES", "DIVIDED", "CARET", "COLON"}
_OPERANDS = {"NAME", "QUOTED", "NUMBER", "STRING"}

# What word processors put in place of plain characters. One for one, so that positions hold.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\ufeff\u200b\u2060", " ")
    | dict.fromkeys("\u223c\u02dc\uff5e", "~")
    | dict.fromkeys("\u2018\u2019\u201c\u201d", '"')
    | dict.fromkeys("\u2028\u2029\v", "\n")
    | {"\u2217": "*"}
)
_VERBATIM = re.compile(r"([#!][^\n\u2028\u2029\v]*|`[^`\n]*`|\[[^\]`\n]*\])")

_INEQUALITY = (
    "Inequality constraints are not supported. Variances and lengthscales are kept positive without one; "
    "to test a direction, define the difference (d := a - b) and read its interval."
)
_UNSUPPORTED = {
    "<~": "lavaan's formative operator <~ is not supported. Regress a latent variable on its causes, "
    "and fix one weight and its own variance: f =~ 0; f ~ 1*x1 + x2; f ~~ 0*f.",
    "~*~": "lavaan's scaling factors (~*~) are not supported: ordinal items use the theta parameterization. "
    'Leave it out, since group_equal="thresholds" frees the residual variances. To free one by hand, hold '
    "that item's thresholds equal and write "
    "y ~~ c(1, NA)*y.",
    "<-": "R's assignment <- is not part of the model. Give only the text between the quotes.",
    "?": "A ? follows a starting value, as in 0.5?x. If it is part of a name, put the name in `backticks`.",
}
_LEVELS = (
    "lavaan's level: blocks are not supported. Give the cluster column as id, and write the between-person part with "
    "random(): f ~ random(1); y1 + y2 ~ random(1)."
)


def parse_statements(text: str) -> list[Statement]:
    from lark.exceptions import UnexpectedCharacters

    source, statements = _plain(text), []
    try:
        tokens = _continued(list(_parser().lex(source)), source)
    except UnexpectedCharacters as error:
        raise _fault(source, error.pos_in_stream or 0, _unreadable(error.char)) from None
    start = 0
    for first, last in _block_headings(tokens):
        statements += _parse(tokens[start:first], source)
        at, name = Position(source, tokens[first].start_pos), tokens[first + 2 : last]
        if not name:
            raise ModelSyntaxError(at.show("Write the group's name or number after the colon."))
        is_quoted = len(name) == 1 and name[0].type in ("QUOTED", "STRING")
        label = Name(
            _name(name[0], None, at).text if is_quoted else source[name[0].start_pos : name[-1].end_pos], position=at
        )
        statements.append(Block(label, ":", label, position=at))
        start = last
    statements += _parse(tokens[start:], source)
    if not statements:
        raise ModelSyntaxError("The model is empty. Write at least one statement, such as: y ~ gp(se)")
    return statements


def _block_headings(tokens: list[Any]) -> Iterator[tuple[int, int]]:
    """Where each `group: A` starts and ends."""
    ends = [index for index, token in enumerate(tokens) if token.type == "_END"]
    for first, last in zip([0, *(end + 1 for end in ends)], [*ends, len(tokens)]):
        if [token.lower() for token in tokens[first:last][:2]] == ["group", ":"]:
            yield first, last


def _parse(tokens: list[Any], source: str) -> list[Any]:
    from lark import Token
    from lark.exceptions import UnexpectedToken

    previous, parser = None, _parser().parse_interactive()
    try:
        for token in _screened(_with_start_calls(tokens), source):
            parser.feed_token(token)
            previous = token
        tree = parser.feed_token(Token("$END", "", start_pos=len(source.rstrip())))
    except UnexpectedToken as error:
        raise _fault(source, error.token.start_pos, _unexpected(error.token, previous, error.expected)) from None
    return [_Nodes(source).build(child) for child in tree.children]


def _with_start_calls(tokens: list[Any]) -> list[Any]:
    """lavaan's shorthands 0.5?x and (-0.5)?x, as start(0.5)*x."""
    from lark import Token

    kept: list[Any] = []
    for token in tokens:
        forms = (
            (["NUMBER"], ["_OPEN", "NUMBER", "_CLOSE"], ["_OPEN", "MINUS", "NUMBER", "_CLOSE"]) if token == "?" else ()
        )
        size = next((len(form) for form in forms if [other.type for other in kept[-len(form) :]] == form), 0)
        if size:
            name, opened, closed, times = (
                Token.new_borrow_pos(kind, text, kept[-size])
                for kind, text in (("NAME", "start"), ("_OPEN", "("), ("_CLOSE", ")"), ("TIMES", "*"))
            )
            kept[-size:] = [name, opened, *kept[-size:], closed, times]
        else:
            kept.append(token)
    return kept


@cache
def _parser() -> Any:
    from lark import Lark

    grammar = files("semlgp.grammar").joinpath("model.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic")


def _plain(text: str) -> str:
    if not isinstance(text, str):
        raise ModelSyntaxError(f'The model must be text, such as "y ~ gp(se)"; it is a {type(text).__name__}.')
    if len(text) > limits.MODEL_CHARACTERS:
        raise ModelSyntaxError(
            f"The model has {len(text):,} characters and the limit is {limits.MODEL_CHARACTERS:,}. "
            "Check that this is the model and not the data."
        )
    pieces = _VERBATIM.split(text.replace("\r\n", "\n").replace("\r", "\n"))
    return "".join(piece if index % 2 else piece.translate(_TYPOGRAPHY) for index, piece in enumerate(pieces))


def _fault(source: str, offset: int, message: str) -> ModelSyntaxError:
    return ModelSyntaxError(Position(source, offset).show(message))


def _continued(tokens: list[Any], source: str) -> list[Any]:
    """The tokens without the line breaks that do not end a statement."""
    kept: list[Any] = []
    opened: list[Any] = []
    for token in tokens:
        if token == "\n" and (opened or not kept or kept[-1].type in _OPERATORS or kept[-1] == "\n"):
            continue
        if token.type == "PLUS" and kept and kept[-1] == "\n":
            kept.pop()
        if token.type == "_OPEN":
            opened.append(token)
        elif token.type == "_CLOSE" and opened:
            opened.pop()
        kept.append(token)
    if opened:
        raise _fault(source, opened[-1].start_pos, "This bracket is never closed. Add the missing ).")
    return kept


def _screened(tokens: list[Any], source: str) -> Iterator[Any]:
    """Explain lavaan syntax that has no meaning here, before the parser calls it merely unexpected."""
    for index, token in enumerate(tokens):
        if token.type == "UNSUPPORTED":
            raise _fault(source, token.start_pos, _UNSUPPORTED.get("".join(token.split()), _INEQUALITY))
        begins = index == 0 or tokens[index - 1].type == "_END"
        if begins and token.lower() == "level" and tokens[index + 1 : index + 2] == [":"]:
            raise _fault(source, token.start_pos, _LEVELS)
        yield token


def _unreadable(character: str) -> str:
    if character in "`[\"'":
        return f"This {character} is empty, or is not closed on its line."
    if character == "@":
        return "A statement cannot name one group with @. Give a value or a label for each group: c(a, b)*x."
    return f"The character {character!r} has no meaning here. If it is part of a name, put the name in `backticks`."


def _unexpected(token: Any, previous: Any, expected: set[str]) -> str:
    if token.type in ("$END", "_END"):
        if previous is not None and previous.type in _OPERATORS:
            return f"The statement stops after {previous}. Add what should follow, or remove it."
        return "The statement is not complete. It needs a left side, an operator (=~, ~, ~~, |, := or ==) and terms."
    if token.type in _OPERANDS and previous is not None and previous.type in _OPERANDS | {"_CLOSE"}:
        return f"An operator such as + is missing before {token}. If this is one name, put it in `backticks`."
    if token.type == "ASSIGN":
        return "A single = belongs only inside a call. Write =~ for loadings, := to define, or == to constrain."
    if token.type in _STATEMENT_OPERATORS and "_END" in expected and token.type != "BAR":
        return f"A statement has one operator, and {token} is a second. Check the line before for a stray +."
    return f"Unexpected {token} here." + (" A name or a number should come first." if "NAME" in expected else "")


class _Nodes:
    """Turns lark's tree into nodes."""

    def __init__(self, source: str) -> None:
        self.source = source

    def build(self, tree: Any, depth: int = 0) -> Node:
        first = tree
        while hasattr(first, "children"):
            first = first.children[0]
        at = Position(self.source, first.start_pos)
        if depth > limits.NESTING:
            raise ModelSyntaxError(at.show(f"This is nested more than {limits.NESTING} deep. Write it in steps."))
        parts = [self.build(part, depth + 1) if hasattr(part, "children") else part for part in tree.children]
        return self._node(tree.data, parts, at)

    def _node(self, rule: str, parts: list[Any], at: Position) -> Node:
        match rule:
            case "number":
                if math.isinf(float(parts[0])):
                    raise ModelSyntaxError(at.show("This number is too large."))
                return Number(float(parts[0]), position=at)
            case "name":
                return _name(parts[0], parts[1], at)
            case "call":
                return Call(parts[0], tuple(parts[1:]), position=at)
            case "argument" if len(parts) == 3:
                return Argument(parts[2], str(parts[0]), str(parts[1]), position=at)
            case "argument":
                return Argument(parts[0], position=at)
            case "barred_argument":
                return Argument(Barred(parts[0], parts[2], position=at), position=at)
            case "barred":
                return Barred(parts[0], parts[2], position=at)
            case "negation":
                return Negation(parts[1], position=at)
            case "power":
                return Power(parts[0], parts[2], position=at)
            case "statement":
                bar = parts[-1] if len(parts) > 3 else None
                return Statement(parts[0], "".join(parts[1].split()), parts[2], bar, position=at)
        return Chain(tuple(parts[::2]), tuple(map(str, parts[1::2])), position=at)


def _name(token: Any, level: str | None, at: Position) -> Name:
    if level is not None:
        level = level[2:-2].replace("``", "`") if level[1] == "`" else level[1:-1].strip().strip("\"'")
        if not level:
            raise ModelSyntaxError(at.show("Write a level between the square brackets, as in arm[drug]."))
    if token.type == "NAME":
        return Name(str(token), level=level, position=at)
    if token.type == "STRING":
        return Name(token[1:-1], True, level=level, position=at)
    quoted, _, suffix = token[1:].rpartition("`")
    return Name(quoted.replace("``", "`"), True, suffix, level, position=at)
