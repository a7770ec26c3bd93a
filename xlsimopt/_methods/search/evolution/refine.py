"""Spend all but the clean-up's share in the best basin."""

import math

import numpy as np

from xlsimopt._core.problem.space import Designs
from xlsimopt._core.stats import Floats
from xlsimopt._methods.search.evolution.cma_run import EvolutionRun
from xlsimopt._methods.search.evolution.explore import Search
from xlsimopt._methods.search.evolution.local_finish import finish
from xlsimopt._methods.search.evolution.local_search import LocalSearch
from xlsimopt._methods.search.evolution.neighbours import neighbours
from xlsimopt._methods.search.evolution.pattern import pattern_search
from xlsimopt._methods.search.evolution.probe import Probe
from xlsimopt._methods.search.evolution.region import smooth_variables
from xlsimopt._methods.search.evolution.stages import Stages
from xlsimopt._methods.search.moves import shifted
from xlsimopt._methods.selection.elimination import Elimination
from xlsimopt._methods.selection.indifference_zone import IndifferenceZoneOptions

_FEW_GENES = 5
_PAIRS = 6
# A race on the way needs no proof, only the likeliest design.
_LOOSE = IndifferenceZoneOptions(confidence=0.5)


def refine(stages: Stages, search: Search, prices: Floats) -> Designs:
    """The best design found, then any that are more cautious."""
    experiment, probe, space = stages.experiment, stages.probe, stages.experiment.space
    held = (0.15 if space.discrete[space.levels > 1].any() else 0.05) * stages.budget

    def spare() -> float:
        return experiment.remaining - held

    if isinstance(search, EvolutionRun):
        if not search.has_ended:
            # Ranking finds a noisy limit poorly, so leave more to the regression.
            share = 0.15 if stages.all_smooth and probe.has_noisy_limits else 0.5
            search.advance(share * spare(), through_noise=not stages.any_smooth)
            stages.record("evolution, continued", search.design, search.loss)
        design = search.design
        if not stages.all_smooth:
            design = _climb(stages, design, spare() * (0.4 if stages.any_smooth else 1))
        if not stages.any_smooth:
            return design[None]
        stages.rivals.insert(0, design)
        search = LocalSearch(probe, design, search.spread())
    search.pairing_helps = _pairing_helps(probe, search.design)
    # With few variables the slopes come cheap, and the constraints' levels do not.
    levels = (0.35 + 0.4 / stages.genes) * spare() if len(probe.limits) > 1 else 0
    search.advance(0.5 * (spare() - levels))
    sharp = search.pairing_helps and not len(experiment.limits) and stages.genes <= _FEW_GENES
    if not sharp:
        search.advance(spare() - levels)
    finalists = finish(search, probe, min(spare(), 2 * levels), prices)
    stages.record("local regression", finalists[0], search.loss)
    if sharp and search.fit:
        return np.vstack([_close_in(stages, search, finalists[0], spare()), finalists])
    return finalists


def _pairing_helps(probe: Probe, design: Designs) -> bool:
    """Whether common random numbers cancel most of the noise between this design and a near one."""
    experiment, space = probe.experiment, probe.experiment.space
    if not experiment.crn or probe.is_noiseless:
        return False
    steps, smooth = np.zeros((1, len(design))), smooth_variables(space)
    steps[0, smooth] = np.where(space.to_unit(design)[smooth] < 0.5, 0.005, -0.005)
    pair = np.vstack([design, shifted(space, design, steps, experiment.rng)])
    values = probe.observe(np.tile(pair, (_PAIRS, 1)), np.repeat(np.arange(_PAIRS), 2))
    if values is None:
        return False
    here, near = values[::2], values[1::2]
    noisy = np.ptp(here, axis=0) > 0
    return bool(noisy.any() and ((near - here).std(axis=0) < 0.5 * here.std(axis=0))[noisy].all())


def _close_in(stages: Stages, search: LocalSearch, design: Designs, allowance: float) -> Designs:
    """Compare ever nearer designs, which finds the kink or the step that a quadratic misses."""
    experiment, region, loss = stages.experiment, search.region, search.loss
    reaches = np.zeros(len(design))
    reaches[region.free] = 0.6 * np.linalg.norm(region.last.axes, axis=1)
    can_race = allowance >= 500 * stages.genes * experiment.width * experiment.least_batch
    # A race makes only one move, so first let every variable find its place.
    share = 0.4 * (stages.genes > 1) if can_race else 1
    if share:
        design, loss = pattern_search(stages.probe, design, reaches, share * allowance, np.empty(0))
    for reach, part in ((0.6, 0.2), (0.25, 0.3), (0.1, 0.5)) if can_race else ():
        race = Elimination(experiment, region.around(design, reach * (1 - share)), _LOOSE)
        race.run(part * (1 - share) * allowance)
        design, loss = stages.winner(race)
    stages.record("near designs", design, loss)
    return design


def _climb(stages: Stages, design: Designs, allowance: float) -> Designs:
    """Move to a better neighbour for as long as there is one."""
    experiment, loss = stages.experiment, math.inf
    end, least = experiment.used + allowance, experiment.width * experiment.least_batch
    while experiment.remaining and (share := (end - experiment.used) / 3) >= 100 * least:
        most = int(min(share // (30 * least), 300))
        around = neighbours(experiment.space, design, most, experiment.rng)
        race = Elimination(experiment, around, _LOOSE)
        race.run(share, thin=True)
        design, loss = stages.winner(race)
        stages.rivals.insert(0, around[0])
        if race.choice == 0 and len(around) <= most:
            break
    stages.record("neighbours", design, loss)
    return design
