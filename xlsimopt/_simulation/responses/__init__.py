"""What gives a noisy observation of a design."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from xlsimopt._core.stats import Floats

#: By name, an array with a value for each replication.
Columns = Mapping[str, NDArray[Any]]
Outputs = Mapping[str, Floats]
