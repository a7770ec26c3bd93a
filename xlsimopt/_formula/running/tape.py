"""A flat list of array operations over numbered slots, and the loop that runs it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter, methodcaller
from typing import Any

import numpy as np

from xlsimopt._formula.graph.graph import Graph
from xlsimopt._formula.graph.nodes import Apply, Draw, Entry, Input, Items, Node, Tabulate
from xlsimopt._formula.kernels import values as v
from xlsimopt._formula.kernels.kernel import ArrayFunction, Kernel
from xlsimopt._formula.kernels.values import Values
from xlsimopt._formula.running.backend import Batch, Uniforms
from xlsimopt._formula.running.schedule import list_length
from xlsimopt._formula.running.unchecked import (
    FLOATS,
    NOT_NEGATIVE,
    UNIFORMS,
    Instruction,
    unchecked,
)

_DRAWS, _INPUTS, _STAMPS = range(3)
# So many runs go the long way after the unchecked steps have failed.
_PENALTY = 16


class Tape:
    """A single node's value has the shape (rows,), a group's (members, rows)."""

    def __init__(self, graph: Graph, groups: Iterable[list[Node]], outputs: Sequence[Node]) -> None:
        self._graph = graph
        self._steps: list[Instruction] = []
        self._slots: list[Any] = [None, None, None]
        self._widths = [0, 0, 0]
        self._slot_of: dict[Node, int] = {}
        self._member_of: dict[Node, tuple[int, int]] = {}
        self._entries: dict[Node, dict[Node, int]] = defaultdict(dict)
        self._inner_peak = 0
        self._unchecked: dict[int, list[Any]] = {}
        # Checks are skipped while this is positive, so never for a tape that runs once.
        self._credit = 0
        order = []
        for group in groups:
            if isinstance(entry := graph.definitions[group[0]], Entry):
                self._entries[entry.table][group[0]] = entry.run
            else:
                order.append(group)
        for group in order:
            self._emit(group)
        self._outputs = [self._single(node) for node in outputs]
        #: The most values that one replication holds at once.
        self.peak = self._free_after_last_use() + self._inner_peak

    def __call__(self, inputs: Batch, draws: Uniforms, stamps: bool = False) -> list[Values]:
        """The outputs' values. With `stamps`, on a tape without groups, errors have origins."""
        slots = self._slots.copy()
        slots[_DRAWS], slots[_INPUTS], slots[_STAMPS] = draws, inputs, stamps
        self._credit = min(self._credit + 1, _PENALTY)
        if stamps or self._credit < 2 or not self._run_unchecked(slots, inputs):
            fetch = slots.__getitem__
            for operation, reads, writes, frees, origin, _, _ in self._steps:
                result = operation(*map(fetch, reads))
                slots[writes] = v.stamp(result, origin) if stamps else result
                for slot in frees:
                    slots[slot] = None
        shape, outputs = (len(draws),), (slots[slot] for slot in self._outputs)
        return [x if x.shape == shape else np.broadcast_to(x, shape) for x in outputs]

    def _run_unchecked(self, given: list[Any], inputs: Batch) -> bool:
        """Whether the batch turned out to be a usual one. If so, `given` holds the results."""
        facts = _facts_of_all(list(inputs.values()))
        if facts not in self._unchecked:
            self._unchecked[facts] = unchecked(self._steps, self._slots, facts, {*self._outputs})
        slots = given.copy()
        try:
            for operation, first, second, writes, frees in self._unchecked[facts]:
                if second is None:
                    slots[writes] = operation(slots[first])
                elif first is None:
                    slots[writes] = operation(*[slots[slot] for slot in second])
                else:
                    slots[writes] = operation(slots[first], slots[second])
                for slot in frees:
                    slots[slot] = None
        except FloatingPointError:
            self._credit -= _PENALTY
            return False
        given[:] = slots
        return True

    def _emit(self, group: list[Node]) -> None:
        definitions: list[Any] = [self._graph.definitions[node] for node in group]
        first, size = definitions[0], len(group)
        if isinstance(first, Tabulate):
            self._tabulate(first, self._entries[group[0]])
            return
        if isinstance(first, Input):
            slot = self._step(itemgetter(first.cell), [_INPUTS], 1, nature=FLOATS)
        elif isinstance(first, Draw):
            keys = np.array([draw.key for draw in definitions], np.uint64)
            draw = methodcaller("uniforms", keys if size > 1 else keys.reshape(()))
            slot = self._step(draw, [_DRAWS], size, nature=UNIFORMS)
        elif isinstance(first, Items):
            slot = self._gather(first.nodes.tolist())
        else:
            slot = self._apply(definitions, list_length(self._graph, group[0]))
        if size == 1:
            self._slot_of[group[0]] = slot
        else:
            self._member_of.update((node, (slot, row)) for row, node in enumerate(group))

    def _tabulate(self, table: Tabulate, entries: dict[Node, int]) -> None:
        """Only the runs whose results are used."""
        nodes = sorted(entries)
        run = partial(table.runs.run, np.array([entries[node] for node in nodes]))
        reads = [_DRAWS, _STAMPS, *map(self._single, table.arguments)]
        slot = self._step(run, reads, len(nodes), table.origin, 0)
        self._member_of.update((node, (slot, row)) for row, node in enumerate(nodes))
        self._inner_peak = max(self._inner_peak, table.runs.peak)

    def _apply(self, members: list[Apply], length: int) -> int:
        kernel, size = members[0].kernel, len(members)
        run = kernel.exact if kernel.selects else kernel.run
        wrap = partial(_wrapped, size, length) if size * length > 1 else None
        if size == 1:
            reads = [self._single(argument) for argument in members[0].arguments]
        else:
            columns = zip(*(member.arguments for member in members), strict=True)
            reads = [self._operand(list(column)) for column in columns]
        return self._step(wrap(run) if wrap else run, reads, size, members[0].origin, kernel, wrap)

    def _operand(self, nodes: list[Node]) -> int:
        """One argument of every member of a group."""
        if len(set(nodes)) > 1:
            return self._gather(nodes)
        slot = self._single(nodes[0])
        if isinstance(self._graph.definitions[nodes[0]], Items):
            return self._step(itemgetter((slice(None), None)), [slot], 0)
        return self._step(itemgetter(None), [slot], 0) if self._graph.varies(nodes[0]) else slot

    def _single(self, node: Node) -> int:
        if node not in self._slot_of:
            if node in self._member_of:
                slot, row = self._member_of[node]
                self._slot_of[node] = self._step(itemgetter(row), [slot], 1)
            else:
                self._slot_of[node] = self._new_slot(self._graph.array(node), 0)
        return self._slot_of[node]

    def _gather(self, nodes: list[Node]) -> int:
        """The nodes' values along a first axis, taking neighbours from a group in one slice."""
        if not self._member_of.keys() & nodes and all(map(self._graph.varies, nodes)):
            return self._step(_stacked, [self._single(node) for node in nodes], len(nodes))
        pieces = []
        for source, neighbours in groupby(nodes, self._source):
            run = list(neighbours)
            if source == "constant":
                pieces.append(self._new_slot(self._graph.values(np.array(run))[:, None], 0))
            elif source == "single":
                pieces += map(self._single, run)
            else:
                pieces.append(self._rows(int(source), [self._member_of[n][1] for n in run]))
        return (
            self._step(partial(_joined, len(nodes)), pieces, len(nodes))
            if pieces[1:]
            else pieces[0]
        )

    def _source(self, node: Node) -> int | str:
        if node in self._member_of:
            return self._member_of[node][0]
        return "single" if self._graph.varies(node) else "constant"

    def _rows(self, slot: int, rows: list[int]) -> int:
        if rows != list(range(rows[0], rows[0] + len(rows))):
            return self._step(itemgetter(np.array(rows)), [slot], len(rows))
        if len(rows) == self._widths[slot]:
            return slot
        return self._step(itemgetter(slice(rows[0], rows[-1] + 1)), [slot], len(rows))

    def _new_slot(self, value: Values | None, width: int) -> int:
        self._slots.append(value)
        self._widths.append(width)
        return len(self._slots) - 1

    def _step(
        self,
        operation: ArrayFunction,
        reads: list[int],
        width: int,
        origin: int = 0,
        nature: Kernel | int | None = None,
        wrap: Callable[[ArrayFunction], ArrayFunction] | None = None,
    ) -> int:
        slot = self._new_slot(None, width)
        self._steps.append(Instruction(operation, tuple(reads), slot, [], origin, nature, wrap))
        return slot

    def _free_after_last_use(self) -> int:
        last_use = {slot: step for step in self._steps for slot in step.reads}
        kept = set(self._outputs)
        for slot, step in last_use.items():
            if slot not in kept and self._slots[slot] is None:
                step.frees.append(slot)
        live = peak = 1
        for step in self._steps:
            live += self._widths[step.writes]
            peak = max(peak, live)
            live -= sum(self._widths[slot] for slot in step.frees)
        return peak


def _facts_of_all(inputs: list[Values]) -> int:
    if not inputs or any(values.dtype != v.FLOAT for values in inputs):
        return 0
    return FLOATS | NOT_NEGATIVE * bool(np.concatenate(inputs).min() >= 0)


# A function of a long list takes about this many values at a time, to stay in the cache.
_BLOCK = 100_000


def _wrapped(size: int, length: int, run: ArrayFunction) -> ArrayFunction:
    """A kernel's operation for a group of this size, with lists of this length."""
    if length > 1:
        run = partial(_in_blocks, run, max(1, _BLOCK // (size * length)))
    return partial(_for_group, run, size) if size > 1 else run


def _for_group(run: Callable[..., Values], size: int, *arguments: Values) -> Values:
    result = run(*arguments)
    if result.ndim == 2 and len(result) == size:
        return result
    return np.broadcast_to(result, (size, result.shape[-1]))


def _in_blocks(run: Callable[..., Values], block: int, *arguments: Values) -> Values:
    rows = max(argument.shape[-1] for argument in arguments if argument.ndim)
    if rows <= block:
        return run(*arguments)
    results = [
        run(*[a[..., start : start + block] if a.shape[-1:] == (rows,) else a for a in arguments])
        for start in range(0, rows, block)
    ]
    return np.concatenate(v.alike(results), axis=-1)


def _stacked(*rows: Values) -> Values:
    return np.array(v.alike(rows))


def _joined(length: int, *pieces: Values) -> Values:
    """Single values, rows of groups and columns of constants, one under another."""
    parts = v.alike(pieces)
    if len({part.shape[-1] for part in parts}) == 1:
        return np.concatenate([part if part.ndim == 2 else part[None] for part in parts])
    whole = np.empty((length, max(part.shape[-1] for part in parts)), parts[0].dtype)
    top = 0
    for part in parts:
        bottom = top + (len(part) if part.ndim == 2 else 1)
        whole[top:bottom] = part
        top = bottom
    return whole
