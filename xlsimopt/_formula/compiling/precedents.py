"""Take an output's precedents in an order in which each can be compiled, and find any cycle."""

from collections.abc import Callable

from xlsimopt._formula.address import Cell
from xlsimopt._formula.operands.scope import Workspace
from xlsimopt._formula.refusal import Hopeless, Stopped, Unsupported, too_deep

_LONGEST_CYCLE_SHOWN = 12
_MOST_RESTRAINT = 2


def walk(workspace: Workspace, output: Cell, attempt: Callable[[Cell], list[Cell] | None]) -> None:
    """Depth first on a stack of our own, since chains of cells outrun Python's.

    What a formula needs is known only by compiling it (OFFSET, an IF that is never true). So
    `attempt` compiles a cell or gives the cells that it waits for, and is tried again after those.
    """
    stack, known = [output], workspace.cells.known
    # The cells that wait for others, each with its height on the stack.
    path: dict[Cell, int] = {}
    while stack:
        cell = stack[-1]
        path[cell] = len(stack)
        try:
            needs = None if cell in known else attempt(cell)
            if not needs:
                del path[stack.pop()]
                continue
            if path.keys().isdisjoint(needs):
                stack += reversed(needs)
                continue
            again = next(need for need in needs if need in path)
            cycle = list(path)[list(path).index(again) :]
            if (retry := _restrain(workspace, cycle)) is None:
                raise _cycle(workspace, cycle)
        except Stopped as stopped:
            retry = _avoid(workspace, path, stopped)
        except Unsupported as reason:
            retry = _avoid(workspace, path, Stopped(cell, reason))
        except RecursionError:
            retry = _avoid(workspace, path, Stopped(cell, too_deep()))
        del stack[path[retry] :]
        while path.popitem()[0] != retry:
            pass


def _restrain(workspace: Workspace, cycle: list[Cell]) -> Cell | None:
    """Hold a moving reference in the cycle to earlier cells, which is all that most reach."""
    movers, restraint = workspace.movers, workspace.restraint
    for cell in cycle:
        if cell in movers and restraint.get(movers[cell], 0) < _MOST_RESTRAINT:
            restraint[movers[cell]] = restraint.get(movers[cell], 0) + 1
            return cell
    return None


def _avoid(workspace: Workspace, path: dict[Cell, int], stopped: Stopped) -> Cell:
    """The cell to try again without what stopped it, if that may never be reached."""
    cells = list(path)
    for mover, needed in zip(cells[-2::-1], cells[:0:-1], strict=True):
        if mover in workspace.unbounded and needed not in workspace.cells.avoided:
            workspace.cells.avoided.add(needed)
            return mover
    raise stopped from None


def _cycle(workspace: Workspace, cells: list[Cell]) -> Stopped:
    cycle = [str(cell) for cell in (*cells, cells[0])]
    if len(cycle) > _LONGEST_CYCLE_SHOWN:
        cycle[6:-4] = [f"({len(cycle) - 10:,} more)"]
    what = f"is in a circular reference: {' -> '.join(cycle)}"
    remedy = "Change one of these formulas so that it does not depend on itself"
    if workspace.book.iterates:
        return Stopped(cells[0], Unsupported(what, f"Iteration cannot be compiled. {remedy}."))
    if not workspace.movers.keys().isdisjoint(cells):
        return Stopped(cells[0], Unsupported(what, f"{remedy}."))
    remedy += ", or turn on iterative calculation in Excel's options."
    return Stopped(cells[0], Hopeless(what, remedy))
