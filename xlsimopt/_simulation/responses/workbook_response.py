"""What every response behind a workbook's study can say for itself, whichever engine it has."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from xlsimopt._core.budget import Budget
from xlsimopt._core.notes import Note
from xlsimopt._core.problem.definition import BatchResponse
from xlsimopt._formula.address import Cell
from xlsimopt._formula.program import Program
from xlsimopt._formula.sites import Site
from xlsimopt._formula.structure import Structure
from xlsimopt._simulation.sampling.scheme import Sampling


@dataclass(frozen=True)
class ModelStructure:
    """A compiled model's named operations, under the names that the problem uses."""

    graph: Structure
    inputs: Mapping[str, Cell]
    #: In the order of the graph's outputs.
    outputs: Sequence[str]
    #: How a replication's uniforms are spread and tied together, if they are not independent.
    sampling: Sampling | None = None
    #: The call site of each input that a scenario may give a distribution.
    drawn: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Dependencies:
    """What the outputs are computed from, as far as that is known without running anything."""

    formulas: Collection[Cell]
    random_cells: Collection[Cell]
    runs_code: bool = False
    #: If the formulas compile.
    program: Program | None = None
    decisions: Collection[Cell] = ()


class WorkbookResponse(BatchResponse):
    has_present_values = True
    #: "compiled", "excel", "libreoffice" or "outside".
    engine: str
    #: The replications that `finish` may run, which the budget must leave room for.
    checks = 0

    @property
    @abstractmethod
    def sites(self) -> Sequence[Site]:
        """The random call sites that the outputs depend on."""

    @abstractmethod
    def inputs_of(self, output_name: str) -> set[str]:
        """The inputs that the output may depend on."""

    @abstractmethod
    def dependencies(self) -> Dependencies | None:
        """None if the outputs are not the workbook's to compute."""

    @abstractmethod
    def notes(self) -> list[Note]:
        """What a user should know before the run."""

    def finish(self, budget: Budget) -> list[Note]:
        """What it noticed during the run."""
        return []

    def close(self) -> None:
        """End whatever was started to run the model."""
