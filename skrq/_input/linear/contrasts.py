"""Linear combinations of the coefficients, by name or as text. Text is parsed, never evaluated."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._utils.typing import ArrayLike, Floats
from .. import parameters as check
from ..names import by_label, find_place, unknown_name
from ..numbers import plain_number

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_AT_MOST, _AT_LEAST = chr(0x2264), chr(0x2265)  # one letter each, like every other sign
_SIGNS = "=" + _AT_MOST + _AT_LEAST
_WORD = re.compile(rf"(?:\[[^\]]*\]|\w\([^)]*\)|[^\s+\-*/<>{_SIGNS},()])+")
_EXAMPLES = {
    "restriction": "'a - 2 * b = 1'",
    "contrast": "'a - 2 * b'",
    "constraint": "'a <= 0', '0 <= a - 2 * b <= 1' or 'a + b = 1'",
}
_RELATIONS = {"==": "=", "<=": _AT_MOST, ">=": _AT_LEAST}


def is_named(value: Any) -> bool:
    value = _labelled(value)
    items = value if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1 else [value]
    return any(isinstance(item, str | Mapping) for item in items)


def _labelled(value: Any) -> Any:
    return (
        [by_label(item) for item in value] if isinstance(value, list | tuple) else by_label(value)
    )


def _listed(value: Any) -> list[Any]:
    value = _labelled(value)
    return [value] if isinstance(value, str | Mapping) else list(value)


def _weights(item: Any, names: list[str]) -> Floats:
    if not isinstance(item, str | Mapping):
        raise ValueError(f"Names and dicts cannot be mixed with {item!r}.")
    if isinstance(item, str) and item not in names:
        parser = _Parser(item, names, "contrast")
        (_, total), *others = parser.statements("")
        if others or total[-1]:
            raise parser.fail("is not one weighted sum of coefficients")
        return total[:-1]
    row = np.zeros(len(names))
    for name, weight in (item if isinstance(item, Mapping) else {item: 1.0}).items():
        weight = plain_number(weight)
        check.number(lambda x: True, "a finite number").check(f"The weight of {name!r}", weight)
        row[find_place(name, names)] += weight
    return row


def _label(item: Any) -> str:
    if isinstance(item, str):
        return item
    item = {name: float(weight) for name, weight in item.items() if weight}
    terms = [
        f"{'-' if w < 0 else '+'} {f'{abs(w):g} * ' * (abs(w) != 1)}{n}" for n, w in item.items()
    ]
    return " ".join(terms).removeprefix("+ ")


def named_contrast(contrast: ArrayLike, names: list[str]) -> tuple[Floats, list[str]]:
    """Return the matrix and labels of names, of sums as text, or of dicts from names to weights."""
    items = _listed(contrast)
    matrix = check.check_contrast([_weights(item, names) for item in items], len(names))
    rows = (
        list(contrast.index)
        if getattr(contrast, "ndim", 0) == 2 and hasattr(contrast, "iloc")
        else []
    )
    is_labelled = rows and all(isinstance(row, str) for row in rows)
    return matrix, rows if is_labelled else [_label(item) for item in items]


def stated(restriction: ArrayLike) -> str:
    """Return named restrictions as text, for a title."""
    return ", ".join(map(_label, _listed(restriction)))


def states_a_value(restriction: ArrayLike, names: list[str]) -> bool:
    texts = [item for item in _listed(restriction) if isinstance(item, str)]
    return any(isinstance(t, str) and t == "=" for text in texts for t in _tokens(text, names))


def _name_at(text: str, start: int, names: set[str]) -> str:
    """Return the longest name that starts here and does not end inside a word."""
    for end in range(len(text), start, -1):
        if text[start:end] in names and not re.fullmatch(r"\w[\w\[(.:]", text[end - 1 : end + 1]):
            return text[start:end]
    return ""


def _tokens(text: str, names: list[str]) -> Iterator[str | Floats]:
    """Yield signs, and values as their weights on the coefficients followed by a constant."""
    start, known = 0, set(names)
    while start < len(text):
        value, number = np.zeros(len(names) + 1), _NUMBER.match(text, start)
        token = name = _name_at(text, start, known)
        if quoted := re.match(r"`([^`]*)`", text[start:]):
            token, name = quoted[0], quoted[1]
        if number and len(number[0]) >= len(token):
            token, value[-1] = number[0], float(number[0])
            yield value
        elif token:
            value[find_place(name, names)] = 1.0
            yield value
        elif word := _WORD.match(text, start):
            raise unknown_name(word[0], names)
        else:
            token = pair if (pair := text[start : start + 2]) in _RELATIONS else text[start]
            yield from _RELATIONS.get(token, token).strip()
        start += len(token)


class _Parser:
    """Sums of products of signed values, where at most one factor of a product is not a number."""

    def __init__(self, text: str, names: list[str], kind: str = "restriction") -> None:
        self.text, self.tokens, self.kind = text, list(_tokens(text, names))[::-1], kind

    def fail(self, reason: str) -> ValueError:
        return ValueError(
            f"The {self.kind} {self.text!r} {reason}. Write it as in {_EXAMPLES[self.kind]}."
        )

    def take(self, signs: str) -> str:
        is_next = self.tokens and isinstance(self.tokens[-1], str) and self.tokens[-1] in signs
        return str(self.tokens.pop()) if is_next else ""

    def value(self) -> Floats:
        if sign := self.take("+-"):
            return self.value() * (-1 if sign == "-" else 1)
        if self.take("("):
            inner = self.sum()
            if not self.take(")"):
                raise self.fail("has an unclosed bracket")
            return inner
        if not self.tokens or isinstance(token := self.tokens.pop(), str):
            raise self.fail("lacks a name or number")
        return token

    def product(self) -> Floats:
        total = self.value()
        while sign := self.take("*/"):
            other = self.value()
            if other[:-1].any() and (sign == "/" or total[:-1].any()):
                raise self.fail("is not linear")
            if sign == "/" and not other[-1]:
                raise self.fail("divides by zero")
            total, other = (other, total) if other[:-1].any() else (total, other)
            total = total * other[-1] if sign == "*" else total / other[-1]
        return total

    def sum(self) -> Floats:
        total = self.product()
        while sign := self.take("+-"):
            total = total + self.product() * (-1 if sign == "-" else 1)
        return total

    def statements(self, allowed: str) -> Iterator[tuple[str, Floats]]:
        """Yield each relation with its left side less its right, or a bare sum with no relation.

        Commas separate them, and relations may be chained.
        """
        while True:
            left, count = self.sum(), 0
            while relation := self.take(_SIGNS + "<>"):
                if relation not in allowed:
                    sign = {_AT_MOST: "<=", _AT_LEAST: ">="}.get(relation, relation)
                    raise self.fail(f"cannot have the sign {sign}")
                right, count = self.sum(), count + 1
                yield relation, left - right
                left = right
            yield from [("", left)] * (not count)
            if not self.take(","):
                break
        if self.tokens:
            raise self.fail("has something left over")


def read_constraint(text: str, names: list[str]) -> Iterator[tuple[Floats, float, float]]:
    """Yield each row of weights on the coefficients, with its least and its greatest value."""
    parser = _Parser(text, names, "constraint")
    for relation, row in parser.statements(_SIGNS):
        if not relation or not row[:-1].any():
            raise parser.fail("limits no coefficient" if relation else "has no <=, >= or =")
        if not np.isfinite(row).all():
            raise parser.fail("has a number that is too large")
        yield (
            row[:-1],
            -np.inf if relation == _AT_MOST else -row[-1],
            np.inf if relation == _AT_LEAST else -row[-1],
        )


def named_restrictions(restriction: ArrayLike, names: list[str]) -> tuple[Floats, Floats]:
    """Return the matrix and values of restrictions that are text, or dicts that are set to zero."""
    rows: list[Floats] = []
    for item in _listed(restriction):
        if isinstance(item, str):
            rows += [row for _, row in _Parser(item, names).statements("=")]
        else:
            rows.append(np.append(_weights(item, names), 0.0))
    matrix = check.check_numbers(np.array(rows), "restriction")
    return check.check_contrast(matrix[:, :-1], len(names), "restriction"), -matrix[:, -1]
