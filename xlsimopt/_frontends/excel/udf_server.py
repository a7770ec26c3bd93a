"""The module in which xlwings' server looks the worksheet functions up."""

import inspect
from collections.abc import Callable
from typing import Any

from xlsimopt._frontends.excel.udfs.catalogue import CELL_ARGUMENTS, UDFS, Udf
from xlsimopt._workbook.office.xlwings_calls import load_xlwings

xlwings = load_xlwings()


def converter(argument: str) -> Any:
    return xlwings.Range if argument in CELL_ARGUMENTS else "raw"


def _served(udf: Udf) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        return udf(*arguments)

    # xlwings reads the arguments from the signature, and would take annotations for converters.
    function.__name__, function.__doc__, function.__annotations__ = udf.name, udf.description, {}
    function.__dict__["__signature__"] = inspect.Signature(udf.parameters)
    served: Callable[..., Any] = xlwings.func(function)
    for parameter in udf.parameters:
        served = xlwings.arg(parameter.name, converter(parameter.name))(served)
    return served


globals().update({udf.name: _served(udf) for udf in UDFS})
