import numpy as np
import pytest

from xlsimopt import XlsimoptError

CELLS = {
    "D1": "=NORM.INV(RAND(),5,2)",
    "D2": "=-LN(RAND())",
    "D3": "=1/(1+E3)",
    "E3": "=RAND()",
    "D4": "=IF(RAND()<0.1,1,0)",
    "D5": "=(RAND()-0.5)^2",
    "D6": "=D1+D2",
}
ASKED = np.array([[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]])
LOWER = [1, None, None, 0.6, 1, None, -0.3, 0.2, 1]
SHEET = [["Correlations"], ["Cell", "Matrix"], ["M!D1:D3", "M!G1:I3"]]


@pytest.mark.parametrize("sampler", ["random", "latin", "sobol"])
@pytest.mark.parametrize(
    "matrix", [LOWER, np.triu(ASKED).ravel().tolist(), [None, "0,6", "-30%", *LOWER[3:]]]
)
def test_the_ranks_are_correlated_as_asked(model, sampler, matrix):
    found = model(CELLS | {"G1:I3": matrix}, SHEET).simulate(
        ["M!D1", "M!D2", "M!D3"], replications=20_000, seed=1, sampler=sampler
    )
    assert found.corr("spearman").to_numpy() == pytest.approx(ASKED, abs=0.02)
    assert found.mean().tolist() == pytest.approx([5, 1, np.log(2)], rel=0.02)


def test_a_perfect_correlation_and_a_cell_that_is_set(model):
    cells = ["M!D1", "M!D2", "M!D3"]
    tied = model(CELLS).simulate(cells, seed=1, correlate="D1; D3=-1")
    assert tied.corr("spearman").iloc[0, 2] == pytest.approx(-1)
    rest = model(CELLS | {"G1:I3": LOWER}, SHEET).simulate(cells, {"M!D2": 1}, 20_000, seed=1)
    assert rest.corr("spearman").iloc[0, 2] == pytest.approx(-0.3, abs=0.02)


def test_a_discrete_cell_that_falls_short_is_reported(model):
    with pytest.warns(UserWarning, match=r"M!D1 and M!D4 comes to 0\.[45]\d, not the 0.90"):
        model(CELLS).simulate("D1", correlate="D1;D4=0.9")


@pytest.mark.parametrize(
    ("flag", "matrix", "message"),
    [
        ("D1:D3=-0.8", LOWER, "among M!D1, M!D2, M!D3 contradict"),
        ("D1:D3=G1:I3", [1, 0.5, *LOWER[2:]], "M!H1 is 0.5 and M!G2 is 0.6"),
        ("D1:D3=G1:I3", [4, *LOWER[1:]], "M!G1 is 4, on the diagonal"),
        ("D1:D3=G1:I3", [*LOWER[:7], 1.2, 1], "M!H3 is 1.2"),
        ("D1:D3=G1:I3", [*LOWER[:7], None, 1], "M!H3 and M!I2 are both empty"),
        ("D1:D3=G1:I3", [*LOWER[:7], "high", 1], "M!H3 is 'high'"),
        ("D1:D2=G1:I3", LOWER, "3 by 3 cells, for 2"),
        ("D1=0.5", LOWER, "two cells or more"),
        ("D1;B1=0.5", LOWER, "M!B1 is not random"),
        ("D3;D6=0.5", LOWER, "M!D6 comes from several"),
        ("D1;D5=0.5", LOWER, "M!D5 both rises and falls"),
        ("D3;E3=0.5", LOWER, "the same draw"),
    ],
)
def test_what_cannot_be_correlated_is_named(model, flag, matrix, message):
    with pytest.raises(XlsimoptError, match=message):
        model(CELLS | {"G1:I3": matrix}).simulate("D1", correlate=flag)


def test_a_direction_that_turns_with_a_decision_is_refused(model):
    cells = CELLS | {"D2": "=(B1-100)*RAND()"}
    with pytest.raises(XlsimoptError, match="both rises and falls"):
        model(cells).optimize(vary="B1=0:200", maximize="D6", correlate="D1:D2=0.5")


def test_a_broken_study_does_not_lose_its_correlations_in_silence(model):
    for study in ([*SHEET, ["Variabels"]], [["Variables"], ["Cell"], ["Corelations"], *SHEET[1:]]):
        with pytest.raises(XlsimoptError, match="SimOpt!A"):
            model(CELLS | {"G1:I3": LOWER}, study).simulate("M!D1")
    with pytest.raises(XlsimoptError, match="SimOpt!A"):
        model(CELLS | {"G1:I3": LOWER}, [["Corelations"], *SHEET[1:]]).simulate("M!D1")


def test_the_new_headings_may_still_be_titles_and_names(model):
    study = [["Data"], ["Variables"], ["Cell", "Low", "High"], ["Correlation", 80, 110]]
    found = model({}, study, {"Correlation": "M!$B$1"}).optimize(maximize="M!B3", budget=2000)
    assert list(found.best) == ["Correlation"]
