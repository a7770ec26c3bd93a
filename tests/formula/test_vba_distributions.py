"""The add-in's own distribution functions, run by pyopenvba's VBA interpreter."""

import re
from pathlib import Path

import numpy as np
import pytest
from pyopenvba.apps.excel import ExcelApplication

from tests.formula.running import run
from tests.formula.test_add_ins import LAWS, TABLE
from xlsimopt._formula.functions.add_ins.vendors import offered_by

SOURCE = (Path(__file__).resolve().parents[2] / "vba_bridge" / "Distributions.bas").read_text()
SIMOPT = offered_by("SimOpt")
OURS = [
    (name, parameters.replace("D:D", "D1:D5"), law)
    for names, parameters, law in LAWS
    for name in names.split()
    if name in SIMOPT
]


def in_vba(calls):
    app = ExcelApplication()
    app.add_workbook()
    app.add_module(SOURCE.partition("\n")[2], name="Distributions")
    lines = [
        f'Range("{area}").Cells({row}, 1).Value = {value}'
        for area, values in TABLE.items()
        for row, value in enumerate(values, 1)
    ]
    for row, call in enumerate(calls, 1):
        lines.append(f"Cells({row}, 1).Value = " + re.sub(r"\w+:\w+", r'Range("\g<0>")', call))
    app.add_module("Sub Fill()\n" + "\n".join(lines) + "\nEnd Sub", name="Test")
    app.run("Fill")
    return [app.sheet(1).value(f"A{row}") for row in range(1, len(calls) + 1)]


def test_the_module_and_the_engine_have_the_same_functions():
    assert set(re.findall(r"Public Function (\w+)", SOURCE)) == set(SIMOPT) == {x[0] for x in OURS}


@pytest.mark.parametrize(("name", "parameters", "law"), OURS, ids=[row[0] for row in OURS])
def test_quantiles_are_scipys_and_draws_follow_them(name, parameters, law):
    levels = [0.0001, 0.07, 0.25, 0.45, 0.6, 0.93, 0.9999]
    found = in_vba([f"{name}({parameters},{level})" for level in levels])
    np.testing.assert_allclose(found, law.ppf(levels), rtol=1e-6)
    draws = in_vba([f"{name}({parameters})"] * 25)
    assert abs(np.mean(draws) - law.mean()) < 6 * law.std() / np.sqrt(25)
    assert 0.3 < np.std(draws) / law.std() < 3


def test_the_edges_are_the_compiled_engines():
    calls = [
        *("SimOptNormal(0,-1)", "SimOptNormal(3,0)", "SimOptLognormal(0,1)", "SimOptPoisson(0)"),
        *("SimOptTriangular(2,2,2)", "SimOptPERT(2,2,2)", "SimOptPERT(1,3,2)", "SimOptPoisson(-1)"),
        *("SimOptUniform(2,1)", "SimOptUniform(1,2,0)", "SimOptExponential(0)"),
        *("SimOptDiscrete(D1:D3,E1:E2)", "SimOptDiscrete(D1:D3,F1:F3)", "SimOptResample(F1:F3)"),
        *("SimOptDiscrete(D1:D5,E1:E5,0.3)", "SimOptPoisson(5000,0.3)", "SimOptResample(7)"),
    ]
    cells = {f"H{row}": f"={call}" for row, call in enumerate(calls, 1)}
    compiled = [value for (value,) in run(TABLE | cells, cells)]
    for call, ours, theirs in zip(calls, compiled, in_vba(calls), strict=True):
        assert ours == theirs if isinstance(ours, float) else "2036" in repr(theirs), call
