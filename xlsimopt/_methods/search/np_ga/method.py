"""Nested partitions with a genetic algorithm in each region (Ólafsson and Kim 2001)."""

import math
from dataclasses import dataclass

import numpy as np

from xlsimopt._core.errors import stopped_too_soon
from xlsimopt._core.notes import note
from xlsimopt._core.options import option
from xlsimopt._core.result import Assurance
from xlsimopt._core.stats import Indices
from xlsimopt._core.stats.normality import Shape, shape_of
from xlsimopt._methods.contract import (
    Conclusion,
    Method,
    assurance_of,
    generations_option,
    population_option,
)
from xlsimopt._methods.search.np_ga.index import Archive, Effort, Indexer
from xlsimopt._methods.search.np_ga.move import Move, NpTables, choose_region
from xlsimopt._methods.search.np_ga.partitions import Region, entropies, next_variable
from xlsimopt._methods.search.pilot import run_pilot
from xlsimopt._methods.selection.indifference_zone import IndifferenceZoneOptions
from xlsimopt._simulation.experiment import Experiment

# Moves that the budget is planned to allow beyond the depth of the tree.
_SPARE_MOVES = 2


@dataclass(frozen=True)
class NpGaOptions(IndifferenceZoneOptions):
    population: int | None = population_option()
    generations: int | None = generations_option()
    branches: int = option("The most parts that a region is split into.", int, 5, least=2, most=100)
    procedure: str = option(
        "The two-stage procedure that compares regions.",
        str,
        "nelson-matejcik",
        choices=("nelson-matejcik", "rinott"),
    )
    order: str = option(
        "The order in which variables are fixed: lowest entropy first, highest first, or as given.",
        str,
        "entropy",
        choices=("entropy", "reverse", "given"),
    )


def np_ga(experiment: Experiment, options: NpGaOptions) -> Conclusion:
    run = _Run(experiment, options)
    order = run.order_variables()  # step 0
    path = [run.root]
    while not path[-1].is_leaf:  # step 11
        region = path[-1]
        variable = next_variable(run.root, region, order)
        children = region.split(variable, options.branches)  # step 1
        # Equation 9: the surrounding region, which is empty at the root.
        regions = children if region is run.root else [*children, region.surroundings()]
        move = run.compare(regions, variable, depth=len(path) - 1)  # steps 2-9
        if move is None:
            break
        if move.chosen < len(children):  # step 10
            path.append(children[move.chosen])
        else:
            path.pop()
    return run.conclude(path[-1])


def move_confidence(psi: float, depth: int) -> float:
    """P*, from equation 3."""
    return 1 / (1 + ((1 - psi) / psi) ** (1 / max(1, depth)))


class _Run:
    def __init__(self, experiment: Experiment, options: NpGaOptions) -> None:
        self.experiment, self.options = experiment, options
        # Split continuous ranges as finely as the budget can follow, to about a 500th at most.
        finest = math.ceil(math.log(500, options.branches))
        for splits in range(finest, 0, -1):
            self.root = Region.root(experiment.space, options.branches, splits)
            self.depth = int(self.root.splits_left.sum())
            moves = self.depth + _SPARE_MOVES
            first_stage = 0.4 * experiment.remaining / moves / (options.branches + 1)
            if first_stage >= 25:
                break
        self.n0 = options.n0 or (10 if first_stage >= 200 else 5 if first_stage >= 20 else 3)
        self.effort = _effort(first_stage / self.n0, options)
        self.archive = Archive(len(experiment.space.names))
        self.tables = NpTables(experiment)
        self.moves: list[Move] = []
        self.endings = 0
        #: The noise in one of the GA's values, less what common random numbers cancel.
        self.noise = 0.0
        self.shape = Shape.NORMAL

    def order_variables(self) -> Indices:
        experiment, space = self.experiment, self.experiment.space
        given = np.arange(len(space.names))
        replications = 2 * self.effort.batch
        count = int(np.clip(0.08 * experiment.remaining / replications, 2, 60 * len(given)))
        designs = space.sample_distinct(count, experiment.rng)
        trial, pilot = run_pilot(experiment, designs, 2, self.effort.batch)
        self.archive.add(trial)
        if trial.counts.min() < replications:
            return given
        self.noise, error = pilot.paired_noise, pilot.noise[0] / math.sqrt(pilot.repeats)
        measured, corrected = entropies(
            self.root, self.options.branches, trial.designs, trial.means, error, experiment.rng
        )
        lowest_first = np.argsort(corrected, kind="stable")  # equation 5
        orders = {"entropy": lowest_first, "reverse": lowest_first[::-1], "given": given}
        order = orders[self.options.order]
        self.tables.add_entropies(order, measured, corrected)
        return order

    def compare(self, regions: list[Region], variable: int, depth: int) -> Move | None:
        experiment, options = self.experiment, self.options
        rinott = options.procedure == "rinott"
        indexer = Indexer(
            experiment, regions, self.effort, self.archive, common=not rinott, noise=self.noise
        )
        if self.n0 * indexer.costs.sum() > experiment.remaining and self.moves:
            return None
        confidence = move_confidence(options.confidence, self.depth)
        # Backtracking often misses a near loss, so be surer than equation 3 if the budget allows.
        surer = options.confidence ** (1 / self.depth)
        may_end = any(region.is_leaf and not region.outside for region in regions)
        if may_end:
            # Equation 3 counts on backtracking to undo a wrong move, and the last is never undone.
            self.endings += 1
            halvings = self.endings if depth else 0
            confidence = max(confidence, 1 - (1 - options.confidence) / 2**halvings)
        moves_left = int(regions[0].splits_left.sum()) + 1
        share = experiment.remaining // (moves_left + (_SPARE_MOVES if self.depth > 1 else 0))
        move = choose_region(
            indexer,
            n0=self.n0,
            confidences=[min(level, 1 - 1e-9) for level in (max(surer, confidence), confidence)],
            delta=options.delta,
            rinott=rinott,
            share=share,
            most=experiment.remaining if moves_left == 1 else experiment.remaining // 2,
        )
        if move is None:
            return None
        self.moves.append(move)
        if may_end and not experiment.noiseless:
            first = np.array([own[: self.n0] for own in indexer.observations])
            settled = [not region.outside for region in regions]
            self.shape = shape_of(first[settled], paired=experiment.crn and not rinott)
        self.tables.add_move(regions, variable, depth, move, indexer.populations)
        best = self.archive.best_in(regions[move.chosen])
        if best is not None:
            experiment.recommend(self.archive.designs[best], self.archive.means[best])
        return move

    def conclude(self, region: Region) -> Conclusion:
        experiment, options = self.experiment, self.options
        best = self.archive.best_in(region if region.is_leaf else self.root)
        if best is None:
            raise stopped_too_soon()
        delta = options.delta or max((move.delta for move in self.moves), default=0.0)
        conclusion = Conclusion(
            self.archive,
            best,
            self._assurance(region, delta),
            self.tables.finished(),
            {
                "delta": delta,
                "confidence": options.confidence,
                "n0": self.n0,
                "population": self.effort.population,
                "generations": self.effort.generations,
                "batch": self.effort.batch,
                "branches": options.branches,
                "procedure": options.procedure,
                "order": options.order,
            },
        )
        shortfall = sum(move.shortfall for move in self.moves)
        if not region.is_leaf or shortfall:
            moves_left = int(region.splits_left.sum()) + _SPARE_MOVES
            first_stage = (options.branches + 1) * self.n0 * self.effort.cost(self.root)
            missing = 2 * shortfall + 2 * moves_left * first_stage
            return conclusion.cut_short(experiment, missing)
        if not region.is_single:
            conclusion.notes.append(note("narrowed_to_ranges"))
        return conclusion.held_to(self.shape, self.effort.check, self.n0)

    def _assurance(self, region: Region, delta: float) -> Assurance | None:
        """The paper's claim is of the whole space, on an assumption that nothing can confirm."""
        caveats = [note("promising_index", single=region.is_single)]
        # Nelson and Matejcik's procedure has one variance for all differences.
        caveats += [] if self.options.procedure == "rinott" else [note("equal_noise")]
        confidence, evaluated = self.options.confidence, len(self.archive.designs)
        return assurance_of(self.experiment, confidence, delta, *caveats, designs=evaluated)


def _effort(replications: float, options: NpGaOptions) -> Effort:
    """A GA that takes about that many replications. For a user's delta it stays small."""
    most = 40 if options.delta else 200
    evaluations = min(replications / (options.batch or 1), most)
    population = options.population or int(np.clip(math.sqrt(1.5 * evaluations), 2, 20))
    generations = options.generations or int(np.clip(evaluations / population - 2, 1, 10))
    batch = options.batch or (1 if options.delta else max(1, int(replications / evaluations)))
    return Effort(population, generations, batch)


METHOD = Method(
    np_ga,
    "Nested partitions with a genetic algorithm: narrows the space a variable at a time.",
    NpGaOptions,
    crn=True,
)
