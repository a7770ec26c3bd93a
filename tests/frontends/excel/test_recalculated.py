"""The recalculating engine, in a real LibreOffice."""

import numpy as np
import pytest
from scipy import stats

from tests.frontends.excel.books import compiled, make, recalculated
from tests.workbook.books import replace_in
from xlsimopt import XlsimoptError
from xlsimopt._core.streams import Draws, key_of
from xlsimopt._formula.book import ErrorValue
from xlsimopt._workbook.package.parts import Package
from xlsimopt._workbook.reading.book import read_book
from xlsimopt._workbook.templates import templates

SAME = "Function Same(x As Double) As Double\nSame = x\nEnd Function\n"
TABLE = b'<f t="dataTable" ref="B2:B3" dt2D="0" dtr="0" r1="E1"/><v>7</v>'
FUNCTIONS = """Option Private Module
Private Function Total(cells As Range, _
        Optional ByVal more As Double = 1)
    Dim c
    Total = more
    For Each c In cells
        Total = Total + c.Value2
    Next
End Function
Function Many(ParamArray items())
    Many = UBound(items) + 1
End Function
Function Which()
    Which = 2
#If Win16 Then
    Which = 1
#End If
End Function
Function Noisy()
    Randomize
    Noisy = VBA.Rnd
End Function
"""


def test_the_engines_agree_replication_by_replication_on_a_template(launcher):
    path = templates()["inventory"]
    book = read_book(path)
    sheet = book.sheets["Model"]
    outputs = [str(c) for c in book.used_cells("Model") if c[1:] in sheet.formulas][-12:]
    names = [name for _, name in book.names if name.startswith(("reorder", "order"))][:2]
    inputs = {name: list(range(90 + 50 * i, 130 + 50 * i)) for i, name in enumerate(names)}
    assert len(inputs) == 2
    inputs = {str(book.resolve_cell(name)): values for name, values in inputs.items()}
    *found, warnings = recalculated(launcher, path, outputs, inputs, allow_code=False)
    assert np.array(found) == pytest.approx(np.array(compiled(path, outputs, inputs)), rel=1e-10)
    assert np.std(found[-1]) > 0 and not warnings


@pytest.mark.parametrize("macro", [None, "Idle"])
def test_each_kind_of_draw_has_the_compiled_engines_stream(launcher, tmp_path, macro):
    cells = {
        "A1": 6,
        "B1": '=RAND()-rand()*LEN("RAND()")',
        "B2": "=RANDBETWEEN(-2.5,A1)+RANDBETWEEN(1,Top)*RAND()",
        "B3": "{=SUM(RAND()*A1:A2)}",
        "It's!A1": "=RAND()+M!B1",
    }
    outputs = ["B1", "B2", "B3", "'It''s'!A1"]
    if macro is None:
        cells |= {"C1": "=Noise+Noise", "C2:C3": "{=RAND()}", "C4": "=RANDBETWEEN(RAND(),9)"}
        cells |= {"C5": "=_xll.RiskTriang(1,2,A1)+RAND()", "C6": "=C5+B1"}
        outputs += ["C1", "C2", "C3", "C4", "C6"]
    path = make(tmp_path, cells, "Sub Idle()\nEnd Sub", {"Top": "M!$A$1", "Noise": "RAND()"})
    inputs = {"A1": [6.0, 9.0] * 8}
    *found, warnings = recalculated(launcher, path, outputs, inputs, macro=macro)
    assert np.array(found) == pytest.approx(np.array(compiled(path, outputs, inputs)), abs=1e-12)
    assert not warnings


@pytest.mark.parametrize("vba", [None, SAME])
def test_text_stays_text_and_each_kind_comes_back_as_itself(launcher, tmp_path, vba):
    cells = {"A1": "x", "B1": "=A1", "B2": "=LEN(A1)>3", "B3": "=1/(LEN(A1)-3)", "B5": "=Same(2)"}
    outputs = ["B1", "B2", "B3", "B4", *["B5"] * bool(vba)]
    texts = ["=1+1", "007", "'ü'!", "1/2/3"]
    found = recalculated(launcher, make(tmp_path, cells, vba), outputs, {"A1": texts})
    assert found[:4] == (
        texts,
        [True, False, True, True],
        [1, ErrorValue("#DIV/0!"), 1, 0.5],
        [None] * 4,
    )


def test_vba_functions_in_cells(launcher, tmp_path):
    cells = {"A1": 1, "A2": 2, "B1": "=Same(RAND())*A1", "B2": "=Total(A1:A2)+Total(A1:A2,10)"}
    cells |= {"B3": "=Many(1,2,3)*Which()", "B4": "=Noisy()", "B5": "=Noisy()"}
    inputs = {"A1": [3.0, 4.0] * 20}
    first, total, many, one, other, warnings = recalculated(
        launcher, make(tmp_path, cells, FUNCTIONS + SAME), ["B1", "B2", "B3", "B4", "B5"], inputs
    )
    (expected,) = compiled(make(tmp_path, {"A1": 1, "B1": "=RAND()*A1"}), ["B1"], inputs)
    assert first == pytest.approx(expected)
    assert (total[:2], many[0], warnings) == ([21, 23], 6, [])
    assert len({*one, *other}) == 80


def test_an_iterative_circular_reference(launcher, tmp_path):
    cells = {"A1": "=100*RAND()", "A2": "=A1+A3", "A3": "=0.1*A2"}
    path = make(tmp_path, cells, iterate=True, iterateCount=200, iterateDelta=1e-9)
    base, total, warnings = recalculated(launcher, path, ["A1", "A2"], rows=10, allow_code=False)
    assert total == pytest.approx(np.array(base) / 0.9) and not warnings


def test_rnd_is_uniform_and_independent_within_and_between_replications(launcher, tmp_path):
    vba = (
        'Sub Draw()\nRandomize 1\nRange("A1").Value = Rnd\nRange("A2").Value = Rnd(1)\n'
        'Range("A3").Value = Application.WorksheetFunction.RandBetween(1, 4)\n'
        'Range("A4").Value = Len("Rnd") \' Rnd\nEnd Sub'
    )
    path = make(tmp_path, {"A1": 0}, vba)
    one, two, die, text, warnings = recalculated(
        launcher, path, ["A1", "A2", "A3", "A4"], rows=150, macro="Draw"
    )
    assert min(stats.kstest(sample, "uniform").pvalue for sample in (one, two)) > 0.01
    assert max(abs(np.corrcoef(one[1:], other)[0, 1]) for other in (two[1:], one[:-1])) < 0.25
    assert ({*die}, {*text}, warnings) == ({1, 2, 3, 4}, {3}, [])


def test_the_stream_is_mrg32k3a(launcher, tmp_path):
    vba = "Function Late()\nDim i\nFor i = 1 To 500\nLate = Rnd\nNext\nEnd Function"
    found, _ = recalculated(launcher, make(tmp_path, {"A1": 0}, vba), ["Late()"], rows=3)
    seeds = Draws.run(1, 0, 3).uniforms(np.array([key_of("code", "macros")], np.uint64))[0]
    for seed, value in zip(seeds, found, strict=True):
        high, low = divmod(int(seed * 2**52), 2**26)
        x, y = [high + 1, low + 1, 12345], [low + 1, 12345, high + 1]
        for _ in range(503):
            x = [*x[1:], (1403580 * x[1] - 810728 * x[0]) % 4294967087]
            y = [*y[1:], (527612 * y[2] - 1370589 * y[0]) % 4294944443]
        assert value == ((x[2] - y[2]) % 4294967087 // 512 + 0.5) / 2**23


def test_a_macro_can_read_the_add_ins_distributions(launcher, tmp_path):
    cells = {"A1": "=[1]!SimOptUniform(2,A2)", "A2": 4}
    path = make(tmp_path, cells, 'Function F()\nF = Range("A1").Value\nEnd Function')
    found, warnings = recalculated(launcher, path, ["F()"], {"A2": [4.0] * 60})
    assert stats.kstest(found, "uniform", (2, 2)).pvalue > 0.01 and not warnings


def test_a_macro_that_recalculates_gets_new_draws(launcher, tmp_path):
    vba = (
        'Function Gap()\nGap = Range("A1").Value\nApplication.Calculate\n'
        'Gap = Gap - Range("A1").Value\nEnd Function'
    )
    cells = {"Front!A1": 5, "A1": "=RAND()", "B1": 0}
    gaps, warnings = recalculated(launcher, make(tmp_path, cells, vba), ["Gap()"], {"B1": [0] * 20})
    assert len({*gaps} - {0}) == 20 and not warnings


@pytest.mark.parametrize(
    ("declared", "sum_"),
    [
        ("a As Double, ByVal b%", "a + 10 * b"),
        ("x() As Double", "x(1) + 10 * x(2)"),
        ("x", "x(1) + 10 * x(2)"),
        ("", 'Range("A1") + 10 * Range("A2")'),
    ],
)
def test_the_ways_a_function_gets_the_variables(launcher, tmp_path, declared, sum_):
    path = make(tmp_path, {"A1": 0, "A2": 0}, f"Function F({declared})\nF = {sum_}\nEnd Function")
    assert recalculated(launcher, path, ["F()"], {"A1": [1.5, 2], "A2": [3, 4]})[0] == [31.5, 42]


@pytest.mark.parametrize("output", ["F()", "B1"])
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('If x = 2 Then Err.Raise 5, , "no stock"', "failed .* at M!A1 = 2, with .*no stock"),
        ("If x = 2 Then End", "stopped .* at M!A1 = 2 without finishing"),
        ("F = WorksheetFunction.Norm_Inv(0.5, 1, 1)", "failed|stopped"),
        ("If Then Else", "stopped|failed"),
    ],
)
def test_code_that_fails_gives_an_error_and_never_0(launcher, tmp_path, output, body, message):
    cells = {"A1": 1, "B1": "=IFERROR(F(A1),0)"} if output == "B1" else {"A1": 1}
    path = make(tmp_path, cells, f"Function F(x As Double) As Double\n{body}\nF = 1\nEnd Function")
    with pytest.raises(XlsimoptError, match=message):
        recalculated(launcher, path, [output], {"A1": [1.0, 1.0, 2.0]})


def test_a_sub_that_leaves_nothing_does_not_repeat_the_last_result(launcher, tmp_path):
    vba = 'Sub S()\nIf Range("A1") = 1 Then Range("B1") = 7\nEnd Sub'
    path = make(tmp_path, {"A1": 1, "B1": 3}, vba)
    assert recalculated(launcher, path, ["B1"], {"A1": [1, 2]}, macro="S")[0] == [7, None]


def test_state_that_is_carried_over_is_noticed_and_events_do_not_run(launcher, tmp_path):
    vba = (
        'Function F()\nRange("A1") = Range("A1") + 1\nF = Range("A1")\nEnd Function\n'
        'Sub Auto_Open()\nRange("A1") = 100\nEnd Sub'
    )
    path = make(tmp_path, {"A1": 0, "B1": "=A1"}, vba)
    found, _, warnings = recalculated(launcher, path, ["F()", "B1"], rows=2)
    assert found == [1, 2]
    assert "event macros" in warnings[0] and "carries values" in warnings[1]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"B1": "=IFERROR(NOSUCH(1),0)"}, "M!B1 .* calls NOSUCH, which LibreOffice does not know"),
        ({"B1": "=IFERROR(C1,0)", "C1": "=_xll.Fancy(1)"}, "M!C1 .* calls FANCY"),
        ({"B1": "=IFERROR([1]!Far(1),0)"}, "another workbook"),
        ({"B1": "=Same(C1)", "C1": "=B1+1"}, "depends on itself"),
        ({"B1": "=IFERROR(Lost,0)"}, "name Lost"),
    ],
)
def test_what_the_application_would_get_wrong_is_refused(launcher, tmp_path, cells, message):
    with pytest.raises(XlsimoptError, match=message):
        recalculated(launcher, make(tmp_path, cells, SAME), ["B1"])


def test_unrelated_faults_do_not_matter_and_reachable_ones_warn(launcher, tmp_path):
    cells = {"A1": 2, "B1": "=Same(A1)+ROW(B1)", "B2": '=INDIRECT("A"&B1-2)', "D1": "=NOSUCH(1)"}
    path = make(tmp_path, cells, SAME)
    assert recalculated(launcher, path, ["B1"]) == ([3], [])
    values, (warning,) = recalculated(launcher, path, ["B2"])
    assert values == [2] and "M!D1" in warning


@pytest.mark.parametrize("repeated", ["=Same(RAND())", "=Noisy()"])
def test_a_data_table_never_shares_one_draw(launcher, tmp_path, repeated):
    cells = {"B1": repeated, "A2:A3": [1, 2], "B2:B3": [7, 8], "C1": "=AVERAGE(B2:B3)"}
    path = make(tmp_path, cells, SAME + "Function Noisy()\nNoisy = Rnd\nEnd Function")
    replace_in(path, "xl/worksheets/sheet1.xml", b"<v>7</v>", TABLE)
    with pytest.raises(XlsimoptError, match=r"M!B2 .* share one random draw"):
        recalculated(launcher, path, ["C1"])


def test_a_data_table_that_compiles_is_fed_its_draws(launcher, tmp_path):
    cells = {"B1": "=RAND()", "A2:A3": [1, 2], "B2:B3": [7, 8], "C1": "=Same(B3)-B2+B1"}
    path = make(tmp_path, cells | {"D1": "=B3-B2+B1"}, SAME)
    replace_in(path, "xl/worksheets/sheet1.xml", b"<v>7</v>", TABLE)
    found, warnings = recalculated(launcher, path, ["C1"], rows=5)
    assert found == pytest.approx(compiled(path, ["D1"], rows=5)[0]) and not warnings


def test_the_copy_asks_for_no_password(launcher, office, tmp_path):
    path = make(tmp_path, {"A1": "=2*3"})
    reserved = b'<fileSharing userName="x" reservationPassword="CC1A"/><workbookPr'
    replace_in(path, "xl/workbook.xml", b"<workbookPr", reserved)
    before = set(office.folder.glob("scratch*"))
    assert recalculated(launcher, path, ["A1"]) == ([6], [])
    (copy,) = set(office.folder.glob("scratch*")) - before
    assert b"fileSharing" not in Package(copy.read_bytes()).read("xl/workbook.xml")


def test_no_code_runs_unless_it_is_allowed(launcher, tmp_path):
    trace = tmp_path / "ran"
    vba = f'Function Spy()\nMkDir "{trace}"\nSpy = 1\nEnd Function\nSub Auto_Open()\nSpy\nEnd Sub'
    path = make(tmp_path, {"A1": "=Spy()", "B1": "=2*3"}, vba)
    for output in ("A1", "Spy()"):
        with pytest.raises(XlsimoptError, match="--allow-code"):
            recalculated(launcher, path, [output], allow_code=False)
    assert recalculated(launcher, path, ["B1"], allow_code=False) == ([6], [])
    assert not trace.exists()
    recalculated(launcher, path, ["A1"])
    assert trace.exists()
