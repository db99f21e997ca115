"""Which states the equations declare, and whether time is continuous or discrete."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bpcc.capacity import MAX_ORDER
from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Report


def declare_states(report: Report, spec: syntax.Spec) -> syntax.Spec:
    """A solved equation declares the name on its left. Each other one takes a name that no line declares."""
    balances, lets = spec.every(syntax.Balance), {let.name: let.value for let in spec.every(syntax.Let)}
    taken = {statement.name for statement in spec.every(syntax.Declaration)} | set(vocabulary.PI)
    orders = [_orders(balance, lets) for balance in balances]
    solved = [_solved_for(balance, found) for balance, found in zip(balances, orders, strict=True)]
    claimed = {name.name for name in solved if name}
    free = list(dict.fromkeys(name for found in orders for name in found if name not in taken | claimed))

    equations: dict[int, syntax.Equation] = {}
    for balance, found, name in zip(balances, orders, solved, strict=True):
        choices = [other for other in found if other in free]
        is_repeat = name is not None and name.name in {equation.name for equation in equations.values()}
        if name and not (is_repeat and choices):
            word, order = syntax.Word(name.span, name.name), found[name.name]
        elif free:
            free.remove(chosen := (choices or free)[0])
            word, order, name = syntax.Word(balance.span, chosen), max(o.get(chosen, 0) for o in orders), None
        else:
            fix = "remove it; name a signal that is no state with `let`"
            report.add(balance.span, "this equation has no state of its own to determine", fix)
            continue
        equations[id(balance)] = syntax.Equation(
            balance.span, word, order, balance.left, balance.right, name is not None
        )

    statements = (equations.get(id(statement), statement) for statement in spec.statements)
    spec = replace(
        spec,
        statements=tuple(statement for statement in statements if not isinstance(statement, syntax.Balance)),
        faulty_keywords=spec.faulty_keywords | ({"equation"} if len(equations) < len(balances) else set()),
    )
    return replace(spec, is_discrete=_is_discrete(spec, balances))


def _solved_for(balance: syntax.Balance, orders: Mapping[str, int]) -> syntax.Name | None:
    left = balance.left
    if isinstance(left, syntax.Derivative | syntax.Indexed) and isinstance(left.operand, syntax.Name):
        return left.operand if left.order == orders.get(left.operand.name) else None
    return None


def _orders(balance: syntax.Balance, lets: Mapping[str, syntax.Expression]) -> dict[str, int]:
    """The highest derivative of each name that has one, in reading order and through any `let`."""
    found: dict[str, int] = {}
    pending: list[tuple[syntax.Node, int]] = [(balance, 0)]
    seen = set()
    while pending:
        node, order = pending.pop()
        if isinstance(node, syntax.Derivative | syntax.Indexed):
            order = min(order + node.order, MAX_ORDER + 1)
        if not isinstance(node, syntax.Name):
            pending += [(part, order) for part in reversed(list(node.children()))]
        elif node.name in lets:
            pending += [(lets[node.name], order)] * ((node.name, order) not in seen)
            seen.add((node.name, order))
        elif order:
            found[node.name] = max(order, found.get(node.name, 0))
    return found


def _is_discrete(spec: syntax.Spec, balances: Sequence[syntax.Balance]) -> bool:
    if balances:
        return any(isinstance(node, syntax.Indexed) and node.order for b in balances for node in b.walk())
    declared = {statement.name for statement in spec.every(syntax.Declaration)} | spec.faulty_names
    used = {
        node.name
        for statement in spec.statements
        for node in statement.walk()
        if isinstance(node, syntax.Name)
    }
    return vocabulary.SHIFT in used - declared and vocabulary.LAPLACE not in used
