"""The three models written by hand in NumPy, numbers only: about the limit for an engine on it.

Each takes `cell(address)` for the sheet's constants, and draws as the engine does.
"""

import numpy as np
from scipy.special import ndtri

from xlsimopt._core.streams import key_of


def _uniform(draws, row, column):
    return draws.uniforms(np.array(key_of("M", row, column, 0), np.uint64))


def _stepped(cell, keys, results, count, sought):
    steps, values = ([cell(f"{c}{row}") for row in range(1, count + 1)] for c in (keys, results))
    passed = sum((sought >= step).view(np.uint8) for step in steps[1:])
    return np.take(values, passed)


def newsvendor(cell, draws):
    order = np.full(len(draws), cell("B1"))
    mean = cell("B4") * _stepped(cell, "H", "I", 3, _uniform(draws, 9, 2))
    demand = np.maximum(0, np.rint(mean + cell("B5") * ndtri(_uniform(draws, 10, 2))))
    sold = np.minimum(order, demand)
    cost = order * _stepped(cell, "E", "F", 5, order) + (order > 0) * cell("B7")
    return sold * cell("B2") + (order - sold) * cell("B3") - cost - (demand - sold) * cell("B6")


def inventory(cell, draws):
    point, level, holding, short, fixed, unit, stock = (cell(f"B{row}") for row in range(1, 8))
    total = due = later = 0.0
    for row in range(11, 111):
        stock = stock + due - _stepped(cell, "E", "F", 6, _uniform(draws, row, 4))
        position = stock + later
        order = (level - position) * (position < point)
        soon = order * (_uniform(draws, row, 8) < 0.7)
        due, later = later + soon, order - soon
        total += np.maximum(holding * stock, -short * stock) + fixed * (order > 0) + unit * order
    return total / 100


def queue(cell, draws):
    waits, stays = np.empty((2, 500, len(draws)))
    clock = busy = stay = 0.0
    for place in range(500):
        gap = np.log(_uniform(draws, place + 11, 2)) / -cell("B2")
        service = np.log(_uniform(draws, place + 11, 4)) / -cell("B1")
        np.maximum(stay - gap, 0, out=waits[place])
        stay = np.add(waits[place], service, out=stays[place])
        clock, busy = clock + gap, busy + service
    late, tail = (waits > 5).mean(axis=0), np.partition(stays.T.copy(), 474)
    tail = 0.95 * tail[:, 474] + 0.05 * tail[:, 475:].min(axis=1)
    idle = 1 - busy / (clock + stay)
    return waits.mean(axis=0) + 10 * late + 0.5 * tail + 4 * cell("B1") + 2 * idle
