"""A limit as text, such as `2 <= sag <= 5`. It is parsed, and never executed."""

import ast
import math
import re
from collections import defaultdict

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
        return _LimitParser(text).limit()
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"the limit {text!r:.200}: {error}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"the limit {text!r:.200} is too long") from None


class _LimitParser:
    def __init__(self, text: str) -> None:
        self._names: dict[str, str] = {}
        self._text = _NAME.sub(self._stand_in, text.translate(_SIGNS)).strip()

    def limit(self) -> Limit:
        signs, sides = self._comparison()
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
            lower, upper = (
                (0.0, 0.0) if ast.Eq in signs else (-math.inf, 0.0) if smaller_counts else (0.0, math.inf)
            )
        weights = {name: weight for name, weight in total.items() if name and weight}
        if not all(map(math.isfinite, [*total.values(), *(side[""] for side in sides)])):
            raise ValueError("its numbers must be finite")
        if not weights:
            raise ValueError("it depends on no variable or output")
        if lower > upper:
            raise ValueError(f"no value is both at least {lower:g} and at most {upper:g}")
        return Limit(tuple(weights), (lower - total[""],), (upper - total[""],), tuple(weights.values()))

    def _stand_in(self, match: re.Match[str]) -> str:
        word = f"name{len(self._names)}"
        self._names[word] = match[1] or match[2]
        return f" {word} "

    def _comparison(self) -> tuple[set[type], list[Sum]]:
        if re.search(r"(?<![<>=!])=(?!=)|=[<>]|[<>](?!=)|!=", self._text):
            raise ValueError("compare with <=, >= or ==")
        try:
            tree = (
                None if re.search(r"[^\w\s.+\-*/()<>=]", self._text) else ast.parse(self._text, mode="eval")
            )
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
        return signs, [self._sum(side) for side in (node.left, *node.comparators)]

    def _sum(self, node: ast.expr) -> Sum:
        match node:
            case ast.Constant(value=int() | float() as number):
                return {"": float(number)}
            case ast.Name(id=word) if word in self._names:
                return {"": 0.0, self._names[word]: 1.0}
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _add({}, self._sum(operand), -1.0 if isinstance(sign, ast.USub) else 1.0)
            case ast.BinOp(left=first, op=sign, right=second):
                left, right = self._sum(first), self._sum(second)
                if isinstance(sign, ast.Add | ast.Sub):
                    return _add(left, right, 1.0 if isinstance(sign, ast.Add) else -1.0)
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
    total = defaultdict(float, first)
    for name, weight in second.items():
        total[name] += factor * weight
    return dict(total)
