"""INDIRECT. Where its address varies, a replication that gives one not foreseen is refused."""

import math
import re

import numpy as np

from xlsimopt._formula.address import LAST_COLUMN, LAST_ROW, Area, Cell, column_letters
from xlsimopt._formula.functions.registry import Family
from xlsimopt._formula.graph.nodes import Apply, Input, Items, Node
from xlsimopt._formula.kernels import undetermined
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.choices import CHOOSE
from xlsimopt._formula.kernels.kernel import Kernel, only_if
from xlsimopt._formula.kernels.operations import Op
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.operands.bounds import bounds
from xlsimopt._formula.operands.operand import Choice, Operand, Picked
from xlsimopt._formula.operands.ragged import leading
from xlsimopt._formula.operands.ranges import SPARE_CELLS, check_options
from xlsimopt._formula.operands.scope import Scope
from xlsimopt._formula.parsing import syntax as s
from xlsimopt._formula.refusal import Unsupported

family = Family("Lookup and reference")


def _among(address: Values, texts: Values) -> Values:
    """The place of each address in the list of those that were foreseen."""
    address, numbers = v.as_text(address), texts.real.ravel()
    order = np.argsort(numbers)
    places = order.take(numbers.searchsorted(address.real, sorter=order), mode="clip")
    found = only_if(numbers[places] == address.real, places + 1.0, undetermined.OUT_OF_REACH)
    return v.unless_error(found, address)


_AMONG = Kernel(_among, searches=True)


@family.builder("INDIRECT", "v|v", by_place=True)
def indirect(scope: Scope, address: Node, a1_style: Node | None = None) -> Operand:
    graph = scope.graph
    is_a1 = a1_style is None or scope.fixed(a1_style, "a style of address", v.as_logical)
    if not graph.varies(address):
        return _addressed(scope, scope.fixed(address, "an address", v.as_text), is_a1)
    short, targets = scope.note_moving(), {}
    for text in possible_texts(scope, address):
        try:
            target = _addressed(scope, text, is_a1)
        except Unsupported:
            continue
        if not isinstance(target, Area) or _is_within_reach(scope, target, short):
            targets[graph.constant(text)] = target
    if not targets:
        return graph.constant(undetermined.OUT_OF_REACH)
    if any(isinstance(target, Area) and target.size > 1 for target in targets.values()):
        check_options(len(targets))
    position = graph.apply(_AMONG, address, graph.items(np.array(list(targets))))
    return _simplest(scope, position, list(targets.values()))


def _is_within_reach(scope: Scope, area: Area, short: int | None) -> bool:
    if short is not None and area.bottom > scope.home.top - short:
        return False
    return not any(map(area.holds, scope.cells.avoided))


def _simplest(scope: Scope, position: Node, targets: list[Operand]) -> Operand:
    """A choice of cells in a column as one pick, and of a column's first rows as one array."""
    graph = scope.graph
    areas = [target for target in targets if isinstance(target, Area)]
    if len(areas) > 1 and len({(area.sheet, area.left, area.right) for area in areas}) == 1:
        whole = areas[0]._replace(
            top=min(a.top for a in areas), bottom=max(a.bottom for a in areas)
        )
        ends = [
            graph.constant(x.bottom - whole.top + 1.0) if isinstance(x, Area) else x
            for x in targets
        ]
        is_dense = whole.shape[0] <= len(areas) and all(isinstance(end, int) for end in ends)
        if is_dense and all(area.size == 1 for area in areas):
            return Picked(whole, scope.pick(np.array([ends]), position))
        if is_dense and all(area.top == whole.top for area in areas):
            return leading(
                scope, scope.grid(whole), scope.pick(np.array([ends]), position), is_reference=True
            )
    return Choice(CHOOSE, position, tuple(targets))


def _addressed(scope: Scope, text: str, is_a1: bool) -> Operand:
    bad, home = scope.graph.constant(v.REF), scope.home
    try:
        tree = scope.workspace.parser.parse(
            text if is_a1 else as_a1(text, home.first), home.top, home.left
        )
    except Unsupported:
        return bad
    if isinstance(tree, s.TablePart):
        return scope.operand(tree)
    if isinstance(tree, s.Combination) or "[" in text:
        raise Unsupported(
            f"gives INDIRECT the address {text}, which cannot be compiled",
            "Give it one range of this workbook.",
        )
    if not isinstance(tree, s.Reference | s.Name):
        return bad
    sheet = scope.book.find_sheet(tree.sheet or home.sheet)
    if sheet is None:
        return bad
    if isinstance(tree, s.Name) and tree.name.casefold() not in scope.book.tables:
        # INDIRECT takes only a name that is a reference, not one that calculates it.
        definition = scope.book.definition(tree.name, sheet)
        target = scope.workspace.parser.parse(definition) if definition else None
        if isinstance(target, s.Name | s.Combination):
            raise Unsupported(
                f"gives INDIRECT the name {text}, which stands for ={definition}",
                "Define the name as a range.",
            )
        if not isinstance(target, s.Reference | s.TablePart):
            return bad
    return scope.operand(tree)


_MOST_TEXTS = 50_000


def possible_texts(scope: Scope, address: Node) -> list[str]:
    """What an address is likely to be: its steps, tried on every combination of their arguments."""
    graph = scope.graph
    steps: dict[Node, Apply] = {}
    leaves: dict[Node, Values] = {}
    waiting = [address]
    while waiting:
        node = waiting.pop()
        if node in steps or node in leaves:
            continue
        step = graph.definitions[node]
        if isinstance(step, Apply) and _is_followed(scope, node, step):
            steps[node] = step
            waiting += graph.sources(node)
        else:
            leaves[node] = _candidates(scope, node)
    if math.prod(map(len, leaves.values())) > _MOST_TEXTS:
        raise Unsupported(
            f"gives INDIRECT an address that could be any of over {_MOST_TEXTS:,}",
            "Pick from a fixed range with INDEX instead.",
        )
    tried = dict(zip(leaves, (x.ravel() for x in np.meshgrid(*leaves.values())), strict=True))
    for node, step in sorted(steps.items()):
        given = (tried[a] if a in tried else graph.array(a) for a in step.arguments)
        tried[node] = step.kernel.run(*given)
    found = np.unique(v.as_text(tried[address])).tolist()
    return [str(v.decode(text)) for text in found if text.imag == v.TEXT]


def _is_followed(scope: Scope, node: Node, step: Apply) -> bool:
    graph = scope.graph
    if step.kernel.selects or any(map(graph.is_list, step.arguments)):
        return False
    if graph.can_be(node, v.TEXT):
        return True
    # So that n and n + 4 count as one unknown, not two.
    sources = graph.sources(node)
    is_shift = len(sources) == 1 and step.kernel.op in (Op.ADD, Op.SUBTRACT)
    return is_shift and bounds(scope.workspace, sources[0])[1] > 1


def _candidates(scope: Scope, node: Node) -> Values:
    graph, book = scope.graph, scope.book
    step = graph.definitions[node]
    texts: list[str] = []
    if bounds(scope.workspace, node)[1] > LAST_ROW:
        scope.workspace.unbounded.add(scope.home.first)
    if isinstance(step, Input):
        saved = book.saved(step.cell)
        if isinstance(saved, str):
            names = {name for _, name in book.names} | book.tables.keys()
            labels = (x for sheet in book.sheets.values() for x in sheet.values.values())
            known = names | {sheet.casefold() for sheet in book.sheets}
            texts = [saved, *book.sheets, *names]
            texts += (x for x in labels if isinstance(x, str) and x.casefold() in known)
            return np.array([v.encode(text) for text in dict.fromkeys(texts)])
    elif isinstance(step, Apply) and step.kernel.selects and graph.can_be(node, v.TEXT):
        last = graph.definitions[step.arguments[-1]]
        for option in set(last.nodes.tolist() if isinstance(last, Items) else step.arguments[1:]):
            if graph.varies(option):
                texts += possible_texts(scope, option)
            elif graph.value(option).imag != v.ERROR:
                texts.append(v.spell(v.decode(graph.value(option))))
        return np.array([v.encode(text) for text in sorted(set(texts))], v.MIXED)
    low, high = bounds(scope.workspace, node)
    last_row = max(
        (row for s in book.sheets.values() for row, _ in (*s.values, *s.formulas)), default=1
    )
    most = last_row + SPARE_CELLS
    return np.arange(math.floor(low) if low > -most else 0, math.ceil(min(high, most)) + 1.0)


_PART = r"(\[-?[0-9]{1,7}\]|[0-9]{0,7})"
_CORNER = re.compile(rf"(?:R{_PART})?(?:C{_PART})?", re.IGNORECASE)


def as_a1(text: str, home: Cell) -> str:
    """An R1C1 address in the A1 style. A name stays as it is, and an A1 address is #REF!."""
    prefix, bang, local = text.rpartition("!")
    corners = [_CORNER.fullmatch(part) if part else None for part in local.split(":")]
    if not all(corners):
        return "#REF!" if re.fullmatch(r"[$A-Za-z]{1,5}[0-9]+|.*:.*", local) else text
    ends = []
    for row, column in (corner.groups() for corner in corners if corner):
        letters = (
            "" if column is None else column_letters(_number(column, home.column, LAST_COLUMN))
        )
        ends.append(letters + ("" if row is None else str(_number(row, home.row, LAST_ROW))))
        if column is not None and not letters:
            return "#REF!"
    return f"{prefix}{bang}{ends[0]}:{ends[-1]}"


def _number(part: str, own: int, last: int) -> int:
    return int(part) if part.isdigit() else (own + int(part.strip("[]") or 0) - 1) % last + 1
