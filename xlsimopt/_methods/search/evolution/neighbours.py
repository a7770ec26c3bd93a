"""The designs one discrete move away."""

import numpy as np

from xlsimopt._core.problem.space import Designs, Space, distinct


def neighbours(space: Space, design: Designs, most: int, rng: np.random.Generator) -> Designs:
    """`design` first, then single changes, then trades of a step up for a step down."""
    movable = np.flatnonzero(space.discrete & ~space.placed & (space.levels > 1))
    changes = [
        (variable, value)
        for variable in movable
        for value in (
            design[variable] + np.array([-1, 1])
            if space.ordered[variable]
            else rng.permutation(int(space.levels[variable]))[:most]
        )
    ]
    picked = rng.permutation(len(changes))[: 2 * most]
    singles = np.tile(design, (len(picked), 1))
    for single, at in zip(singles, picked, strict=True):
        single[changes[at][0]] = changes[at][1]
    trades = np.tile(design, (3 * most if len(movable) > 1 else 0, 1))
    if len(trades):
        up, down = rng.choice(movable, (2, len(trades)))
        trades[np.arange(len(trades)), up] += 1
        trades[np.arange(len(trades)), down] -= 1
    reordered = [_reordered(design, at, rng) for _ in range(3 * most) for at in space.orderings]
    return distinct(space.snap(np.vstack([design, singles, *reordered, trades])))[: most + 1]


def _reordered(design: Designs, columns: np.ndarray, rng: np.random.Generator) -> Designs:
    """Two items swapped, one moved, or a stretch reversed."""
    # The variables may say which item is in each place, or which place each item has.
    inverted = rng.random() < 0.5
    order = np.argsort(design[columns]) if inverted else design[columns].astype(np.intp)
    start, stop = np.sort(rng.integers(len(columns), size=2))
    stretch, move = order[start : stop + 1], rng.integers(4)
    if move == 0:
        stretch[[0, -1]] = stretch[[-1, 0]]
    else:
        stretch[:] = stretch[::-1] if move == 1 else np.roll(stretch, 1 if move == 2 else -1)
    changed = design.copy()
    changed[columns] = np.argsort(order) if inverted else order
    return changed
