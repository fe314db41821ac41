"""A limit as text, such as `2 <= sag <= 5`. It is parsed, and never executed."""

import ast
import math
import re
from functools import reduce

from madssearch.core.errors import blaming
from madssearch.problem.goal import Limit

Sum = dict[str, float]
"""The weight of each name, and the constant under the empty name."""

_SIGNS = str.maketrans({"≤": "<=", "≥": ">=", "\N{MINUS SIGN}": "-", "\n": " "})
# Names are taken out before Python's parser sees the text, so its keywords, such as `yield`, are names too.
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*(?:\.\w+)*(?:\[\d+\])?)")
_EXAMPLE = "such as 'stress <= 250' or '2 <= sag <= 5'"


def read_limit(text: object) -> Limit:
    if not isinstance(text, str):
        raise ValueError(f"a limit must be text {_EXAMPLE}, not {text!r:.200}")
    try:
        with blaming(f"the limit {text!r:.200}"):
            return _limit(*_comparison(text.translate(_SIGNS)))
    except (RecursionError, MemoryError):
        raise ValueError(f"the limit {text!r:.200} is too long") from None


def _limit(signs: set[type], sides: list[Sum]) -> Limit:
    if ast.GtE in signs:
        sides.reverse()
    if len(sides) == 3:
        if _has_names(sides[0]) or _has_names(sides[2]):
            raise ValueError("the ends of a two-sided limit must be numbers; write it as two limits")
        total, lower, upper = sides[1], sides[0][""], sides[2][""]
    else:
        # The value that is reported is that of the side with names, or else the left less the right.
        smaller_counts = _has_names(sides[0]) and not (ast.GtE in signs and _has_names(sides[1]))
        counted, other = sides if smaller_counts else sides[::-1]
        total = _add(counted, other, -1.0)
        lower, upper = (0, 0) if ast.Eq in signs else (-math.inf, 0) if smaller_counts else (0, math.inf)
    weights = {name: weight for name, weight in total.items() if name and weight}
    if not all(map(math.isfinite, [*total.values(), *(side[""] for side in sides)])):
        raise ValueError("its numbers must be finite")
    if not weights:
        raise ValueError("it depends on no variable or output")
    if lower > upper:
        raise ValueError(f"no value is both at least {lower:g} and at most {upper:g}")
    return Limit(tuple(weights), (lower - total[""],), (upper - total[""],), tuple(weights.values()))


def _comparison(text: str) -> tuple[set[type], list[Sum]]:
    names = {match[0]: match[1] or match[2] for match in _NAME.finditer(text)}
    words = {written: f"name{number}" for number, written in enumerate(names)}
    text = _NAME.sub(lambda match: f" {words[match[0]]} ", text).strip()
    if re.search(r"(?<![<>=!])=(?!=)|=[<>]|[<>](?!=)|!=", text):
        raise ValueError("compare with <=, >= or ==")
    try:
        tree = None if re.search(r"[^\w\s.+\-*/()<>=]", text) else ast.parse(text, mode="eval")
    except SyntaxError:
        tree = None
    if tree is None or not isinstance(node := tree.body, ast.Compare):
        raise ValueError(
            f"expected a comparison of sums, {_EXAMPLE}. Numbers have no units, "
            "and a name with spaces or signs in it goes between backticks"
        )
    signs = {type(sign) for sign in node.ops}
    if len(node.ops) > 2 or len(signs) > 1 or (len(node.ops) == 2 and ast.Eq in signs):
        raise ValueError("two signs must be both <= or both >=; write it as several limits")
    meant = dict(zip(words.values(), names.values(), strict=True))
    return signs, [_sum(side, meant) for side in (node.left, *node.comparators)]


def _sum(node: ast.expr, names: dict[str, str]) -> Sum:
    match node:
        case ast.Constant(value=int() | float() as number):
            return {"": float(number)}
        case ast.Name(id=word) if word in names:
            return {"": 0.0, names[word]: 1.0}
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _add({}, _sum(operand, names), -1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            # A sum nests to the left, more deeply than Python can recurse.
            terms = []
            while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
                terms.append((_sum(node.right, names), 1.0 if isinstance(node.op, ast.Add) else -1.0))
                node = node.left
            return reduce(lambda total, term: _add(total, *term), reversed(terms), _sum(node, names))
        case ast.BinOp(left=first, op=sign, right=second):
            left, right = _sum(first, names), _sum(second, names)
            if isinstance(sign, ast.Mult) and not _has_names(left):
                return _add({}, right, left[""])
            if isinstance(sign, ast.Mult) and not _has_names(right):
                return _add({}, left, right[""])
            if isinstance(sign, ast.Div) and not _has_names(right):
                return {name: weight / right[""] for name, weight in left.items()}
            if isinstance(sign, ast.Pow) and not _has_names(left) and not _has_names(right):
                return {"": math.pow(left[""], right[""])}
    raise ValueError(
        "it is not linear: names may only be added, and multiplied by numbers. "
        "Let the simulation work out anything else, as a further output"
    )


def _has_names(total: Sum) -> bool:
    return len(total) > 1


def _add(first: Sum, second: Sum, factor: float) -> Sum:
    total = dict(first)
    for name, weight in second.items():
        # What rounding leaves of 0.1 + 0.2 - 0.3 would pass for a tiny limit.
        added = total.get(name, 0.0) + factor * weight
        total[name] = 0.0 if abs(added) < 4e-16 * abs(factor * weight) else added
    return total
