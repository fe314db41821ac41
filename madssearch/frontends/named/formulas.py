"""The formulas of a problem as its user writes them: which text is a name, and what is linear."""

import graphlib
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from madssearch.core.arrays import Array
from madssearch.core.errors import blaming
from madssearch.frontends.named.variables import is_number
from madssearch.problem import expression
from madssearch.problem.expression import Index, Name, Node, Operator, names_in, parse, quote, walk
from madssearch.problem.goal import Definition, Goal, definition_of

Sum = dict[str, float]
"""The weight of each name, and the constant under the empty name."""


def is_surely_formula(text: str) -> bool:
    """Other text, such as `v(out)`, `lift/drag` or `total-mass`, is often the name of an output."""
    return bool(re.match(r"-|[^`]*(\s[-+/]\s|[*+`])", text))


class Formulas:
    """Collects the definitions: those of `define`, and the formulas in objectives and limits."""

    def __init__(self, define: Any = None, variables: Collection[str] = (), outputs: Collection[str] = ()):
        """`outputs` are those that are known before any evaluation."""
        if not isinstance(define := {} if define is None else define, Mapping):
            raise ValueError(f"define must map names to formulas, not {define!r:.200}")
        self.names = {*variables, *outputs, *define}
        """Text that is one of these is no formula."""
        self._texts: dict[str, str] = {}
        for name, text in define.items():
            if not isinstance(name, str) or not re.fullmatch(r"[^`\[\]]+", name) or name != name.strip():
                raise ValueError(f"define: {name!r} cannot be a name")
            if name in variables or name in outputs:
                raise ValueError(
                    f"define: {name} is {'a variable' if name in variables else 'an output'} too"
                )
            if not (isinstance(text, str) or (is_number(text) and math.isfinite(text))):
                raise ValueError(f"define: {name} must be a formula as text, or a number, not {text!r:.200}")
            with blaming(f"define: {name} = {text!r:.200}"):
                self._texts[name] = quote(text if isinstance(text, str) else repr(float(text)), self.names)
                parse(self._texts[name])

    def tree(self, text: str) -> Node:
        return parse(quote(text, self.names))

    def add(self, text: str) -> str:
        """The name by which an objective or a limit refers to this formula."""
        text = quote(text, self.names)
        self._texts[text] = text
        return text

    def objective(self, text: str, labels: Collection[str]) -> str:
        """Its name. Text that is no formula of numbers is taken for the name of an output."""
        try:
            tree = self.tree(text)
            if not names_in(tree):
                raise ValueError("it depends on no variable or output")
        except ValueError:
            if is_surely_formula(text):
                raise
            tree = Name(text)
        if not is_surely_formula(text) and set(names_in(tree)) & set(labels):
            tree = Name(text)
        if isinstance(tree, Name) and text in (tree.name, f"`{tree.name}`"):
            self.names.add(tree.name)
            return tree.name
        return self.add(text)

    def definitions(self) -> tuple[Definition, ...]:
        """Each after those that it uses."""
        order = graphlib.TopologicalSorter[str]()
        for name in self._texts:
            order.add(name)
        for name, text in self._texts.items():
            order.add(
                name, *filter(None, (definition_of(used, self._texts) for used in names_in(parse(text))))
            )
        try:
            return tuple(Definition(name, self._texts[name]) for name in order.static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise ValueError(
                f"define: {cycle[0]} depends on itself, in the cycle {' -> '.join(cycle)}"
            ) from None


def check_indices(goal: Goal, variables: Collection[str]) -> None:
    """Only outputs can be arrays, so that whatever depends on variables alone is one number."""
    formulas = goal.formulas({})
    entries = (
        name for name in goal.uses(goal.every_name, {}) if definition_of(name, formulas) not in (None, name)
    )
    indexed = [(name, [name]) for name in entries]
    for name, tree in formulas.items():
        indexed += [(name, names_in(part)) for part in walk(tree) if isinstance(part, Index)]
    for name, used in indexed:
        if all(source in variables for source in goal.sources(used, {})):
            raise ValueError(f"{name} has an index on a number; only outputs can be arrays")


def linear_form(node: Node, forms: Mapping[str, Sum | None]) -> Sum | None:
    """None if it is not linear. The names in `forms` are replaced by theirs."""
    if isinstance(node, Name):
        return forms.get(node.name, {"": 0.0, node.name: 1.0})
    if not names_in(node):
        value = expression.evaluate(node, dict[str, Array]().__getitem__)
        return {"": value.item() if value.size == 1 else math.nan}
    if not isinstance(node, Operator):
        return None
    if (left := linear_form(node.left, forms)) is None or (right := linear_form(node.right, forms)) is None:
        return None
    if node.sign in "+-":
        return add(left, right, 1.0 if node.sign == "+" else -1.0)
    if node.sign == "*" and not (has_names(left) and has_names(right)):
        return add({}, left, right[""]) if has_names(left) else add({}, right, left[""])
    if node.sign == "/" and not has_names(right):
        return {name: weight / (right[""] or math.nan) for name, weight in left.items()}
    return None


def has_names(total: Sum) -> bool:
    return len(total) > 1


def add(first: Sum, second: Sum, factor: float) -> Sum:
    total = dict(first)
    for name, weight in second.items():
        # What rounding leaves of 0.1 + 0.2 - 0.3 would pass for a tiny limit.
        added = total.get(name, 0.0) + factor * weight
        total[name] = 0.0 if abs(added) < 4e-16 * abs(factor * weight) else added
    return total
