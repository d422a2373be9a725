"""A constraint's text, read as arithmetic on columns of values. It is never run as code."""

import ast
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from featcal.core.errors import InputError, unknown_name
from featcal.core.vectors import element_names, shapes_among

Columns = Mapping[str, Any]
Formula = Callable[[Columns], Any]

MAX_LENGTH = 1000
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "&&": " and ", "||": " or "}
_QUOTED = r"""'[^']*'|"[^"]*\""""
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}
_OF_MANY = {"min": np.minimum, "max": np.maximum, "sum": np.add}
_GRAMMAR = (
    "It may hold parameters, numbers, + - * / ** %, comparisons, and, or, not, and "
    f"{', '.join([*_OF_ONE, *_OF_MANY])}. For anything else, give a function."
)


def parse_conditions(text: str, names: Iterable[str]) -> list[Formula]:
    """The conditions that must all hold: two for `a < b < c`, or for `a < b and b < c`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"A constraint's text may have {MAX_LENGTH:,} characters at most.")
    parser = _Parser(text, list(names))
    try:
        return parser.conditions(ast.parse(parser.source, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError, OverflowError, UnicodeError) as error:
        raise parser.refusal("cannot be read") from error


class _Parser:
    """Parameters are first given plain stand-ins: a name may be `lambda`, or `queue.rate`."""

    def __init__(self, text: str, names: list[str]) -> None:
        self._text, self._names = text, names
        self._meanings = {f"_parameter{place}": name for place, name in enumerate(names)}
        self._vectors = shapes_among(names)
        self._meanings |= {f"_vector{place}": name for place, name in enumerate(self._vectors)}
        swaps = {name: stand_in for stand_in, name in self._meanings.items()}
        words = "|".join(map(re.escape, sorted(swaps, key=len, reverse=True)))
        swaps |= _SPELLINGS
        signs = "|".join(map(re.escape, _SPELLINGS))
        pattern = rf"{_QUOTED}|{signs}|(?<![\w.])(?:{words})(?!\w|\s*\()|\s"
        self.source = re.sub(
            pattern, lambda found: swaps.get(found[0], found[0].strip() or " "), text.strip()
        )

    def refusal(self, fault: str) -> InputError:
        return InputError(f"The constraint {self._text!r} {fault}. {_GRAMMAR}")

    def conditions(self, node: ast.expr) -> list[Formula]:
        match node:
            case ast.BoolOp(ast.And(), parts):
                return [each for part in parts for each in self.conditions(part)]
            case ast.BoolOp(ast.Or(), parts):
                return [_joined(np.logical_or, [self._condition(part) for part in parts])]
            case ast.UnaryOp(ast.Not(), part):
                return [_applied(np.logical_not, self._condition(part))]
            case ast.Compare(left, signs, others) if all(type(s) in _COMPARISONS for s in signs):
                sides = pairwise(map(self._value, [left, *others]))
                return [
                    _applied(_COMPARISONS[type(sign)], *pair)
                    for sign, pair in zip(signs, sides, strict=True)
                ]
        raise self.refusal("is no comparison, as 'a + b < 1' is")

    def _condition(self, node: ast.expr) -> Formula:
        return _joined(np.logical_and, self.conditions(node))

    def _value(self, node: ast.expr) -> Formula:
        match node:
            case ast.Name(word):
                if word not in self._meanings:
                    raise unknown_name(f"parameter in {self._text!r}:", word, self._names)
                if self._meanings[word] in self._vectors:
                    raise self._vector_refusal(self._meanings[word])
                return operator.itemgetter(self._meanings[word])
            case ast.Subscript(ast.Name(word)) if self._meanings.get(word) in self._vectors:
                raise self._vector_refusal(self._meanings[word])
            case ast.Constant(int() | float() | str() | None as value):
                # As a float, a huge power overflows at once.
                constant = np.float64(value) if isinstance(value, int | float) else value
                return lambda columns: constant
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                return _applied(_numeric(type(sign)), self._value(left), self._value(right))
            case ast.UnaryOp(sign, part) if type(sign) in _ARITHMETIC:
                return _applied(_numeric(type(sign)), self._value(part))
            case ast.Call(ast.Name(word), [part], []) if word in _OF_ONE:
                return _applied(_OF_ONE[word], self._value(part))
            case ast.Call(ast.Name(word), [_, *_] as parts, []) if word in _OF_MANY:
                terms = [term for part in parts for term in self._terms(part)]
                if len(terms) > 1 or self._vectors:
                    numbers = [_applied(_numeric(ast.UAdd), term) for term in terms]
                    return _joined(_OF_MANY[word], numbers)
        raise self.refusal("is not plain arithmetic")

    def _terms(self, node: ast.expr) -> list[Formula]:
        """A whole vector stands for its elements."""
        name = self._meanings.get(node.id, "") if isinstance(node, ast.Name) else ""
        if name not in self._vectors:
            return [self._value(node)]
        return [operator.itemgetter(each) for each in element_names(name, self._vectors[name])]

    def _vector_refusal(self, name: str) -> InputError:
        elements = element_names(name, self._vectors[name])
        return InputError(
            f"In the constraint {self._text!r}, {name} is a vector: name one of {elements[0]} to "
            f"{elements[-1]}, or take its {', '.join(_OF_MANY)}."
        )


def _numeric(sign: type) -> Callable[..., Any]:
    """Text is for comparing only: it must not be joined or repeated."""
    return lambda *values: _ARITHMETIC[sign](*(np.asarray(v, dtype=float) for v in values))


def _applied(function: Callable[..., Any], *parts: Formula) -> Formula:
    return lambda columns: function(*(part(columns) for part in parts))


def _joined(function: Callable[[Any, Any], Any], parts: list[Formula]) -> Formula:
    return lambda columns: reduce(function, (part(columns) for part in parts))
