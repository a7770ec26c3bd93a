"""Add-ins' functions against SciPy, from the uniform of their site."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.books import make_book
from tests.formula.running import run
from tests.formula.test_draws import uniforms
from xlsimopt._core.streams import Draws, key_of
from xlsimopt._formula.address import Cell
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.functions import FUNCTIONS
from xlsimopt._formula.refusal import NotCompilable, Refused
from xlsimopt._workbook.reading.book import read_book

U = uniforms("M", 7, 2, 0, rows=300)
TABLE = {"D1:D3": [30, 10, 20], "E1:E3": [5, 2, 3]}

TRIANGLE, PERT = stats.triang(0.25, 1, 4), stats.beta(2, 4, 1, 4)
LOGNORMAL = stats.lognorm(np.sqrt(np.log(1.04)), scale=10 / np.sqrt(1.04))
WEIGHTED = stats.rv_discrete(values=([10, 20, 30], [0.2, 0.3, 0.5]))
EVEN = stats.rv_discrete(values=([10, 20, 30], [1 / 3] * 3))
STEPS = stats.rv_histogram(([0.2, 0.5, 0.3], [0, 1, 4, 10]), density=False)
LAWS = [
    ("RiskNormal PsiNormal CB.Normal SimOptNormal", "5,2", stats.norm(5, 2)),
    ("RiskUniform PsiUniform CB.Uniform SimOptUniform", "1,5", stats.uniform(1, 4)),
    ("RiskTriang PsiTriangular CB.Triangular SimOptTriangular", "1,2,5", TRIANGLE),
    ("RiskTriang", "1,1,5", stats.triang(0, 1, 4)),
    ("RiskTriang", "1,5,5", stats.triang(1, 1, 4)),
    ("RiskPert PsiPert CB.BetaPERT SimOptPERT", "1,2,5", PERT),
    ("RiskLognorm PsiLogNormal CB.Lognormal SimOptLognormal", "10,2", LOGNORMAL),
    ("RiskLognorm2 PsiLogNorm2", "1,0.5", stats.lognorm(0.5, scale=np.e)),
    ("RiskExpon PsiExponential SimOptExponential", "4", stats.expon(scale=4)),
    ("CB.Exponential", "4", stats.expon(scale=0.25)),
    ("RiskGamma PsiGamma RiskErlang PsiErlang", "2,3", stats.gamma(2, scale=3)),
    ("CB.Gamma", "1,3,2", stats.gamma(2, 1, 3)),
    ("RiskWeibull PsiWeibull", "2,3", stats.weibull_min(2, scale=3)),
    ("CB.Weibull", "1,3,2", stats.weibull_min(2, 1, 3)),
    ("RiskBeta PsiBeta", "2,4", stats.beta(2, 4)),
    ("RiskBetaGeneral PsiBetaGen", "2,4,1,5", PERT),
    ("CB.Beta", "2,4,5", stats.beta(2, 4, 0, 5)),
    ("RiskChiSq PsiChiSquare", "3", stats.chi2(3)),
    ("RiskStudent PsiStudent", "4", stats.t(4)),
    ("CB.StudentT", "1,2,4", stats.t(4, 1, 2)),
    ("PsiLogistic CB.Logistic", "1,2", stats.logistic(1, 2)),
    ("RiskExtValue CB.MaxExtreme", "1,2", stats.gumbel_r(1, 2)),
    ("CB.MinExtreme", "1,2", stats.gumbel_l(1, 2)),
    ("CB.Pareto", "2,3", stats.pareto(3, scale=2)),
    ("RiskPearson5", "3,2", stats.invgamma(3, scale=2)),
    ("RiskCumul PsiCumul", "0,10,{1,4},{0.2,0.7}", STEPS),
    ("RiskHistogrm", "0,6,E1:E3", stats.rv_histogram(([5, 2, 3], [0, 2, 4, 6]), density=False)),
    ("RiskPoisson PsiPoisson CB.Poisson SimOptPoisson", "6.5", stats.poisson(6.5)),
    ("RiskPoisson", "1000000", stats.poisson(1e6)),
    ("RiskBinomial PsiBinomial", "20,0.3", stats.binom(20, 0.3)),
    ("CB.Binomial", "0.3,20", stats.binom(20, 0.3)),
    ("RiskBernoulli PsiBernoulli CB.YesNo", "0.3", stats.bernoulli(0.3)),
    ("RiskGeomet PsiGeometric", "0.2", stats.geom(0.2, -1)),
    ("RiskNegBin PsiNegBinomial", "3,0.4", stats.nbinom(3, 0.4)),
    ("RiskHypergeo", "8,10,30", stats.hypergeom(30, 10, 8)),
    ("RiskIntUniform PsiIntUniform CB.DiscreteUniform", "-2,7", stats.randint(-2, 8)),
    ("RiskDiscrete PsiDiscrete SimOptDiscrete", "D1:D3,E1:E3", WEIGHTED),
    ("CB.Custom", "D1:E3", WEIGHTED),
    ("RiskDUniform PsiDisUniform SimOptResample CB.Custom", "D:D", EVEN),
]


def draw(formula, inputs=None):
    return run(TABLE | {"B7": f"={formula}"}, ["B7"], inputs, rows=len(U))[0]


@pytest.mark.parametrize(("names", "parameters", "law"), LAWS, ids=[row[0] for row in LAWS])
def test_a_draw_is_the_quantile_of_its_uniform_truncated_or_not(names, parameters, law):
    low, high = law.ppf([0.3, 0.9])
    below = law.cdf(low) - (law.pmf(low) if hasattr(law, "pmf") else 0)
    cut = law.ppf(below + U * (law.cdf(high) - below))
    for name in names.split():
        np.testing.assert_allclose(draw(f"_xll.{name}({parameters})"), law.ppf(U), 1e-7, 1e-9)
        vendor = "Risk" if name.startswith("Risk") else "Psi"
        limits = f"{low},{high}" if name[:2] == "CB" else f"{vendor}Truncate({low},{high})"
        if not name.startswith(("SimOpt", "CB.Custom", "CB.Lognormal")):
            np.testing.assert_allclose(draw(f"{name}({parameters},{limits})"), cut, 1e-7, 1e-9)


def test_every_distribution_is_covered():
    tested = {name for names, _, _ in LAWS for name in names.split()} | {"RiskTrigen"}
    assert tested == {f.name for f in FUNCTIONS.values() if f.add_in and f.random}


@pytest.mark.parametrize(("under", "up_to"), [(10, 90), (0, 70), (30, 100), (45, 55)])
def test_a_triangle_by_percentiles(under, up_to):
    def law(ends):
        return stats.triang((200 - ends[0]) / (ends[1] - ends[0]), ends[0], ends[1] - ends[0])

    def misses(ends):
        return law(ends).ppf([under / 100, up_to / 100]) - [100, 400]

    expected = law(optimize.fsolve(misses, [0, 600])).ppf(U)
    np.testing.assert_allclose(draw(f"RiskTrigen(100,200,400,{under},{up_to})"), expected, 1e-6)


def test_parameters_may_vary_by_row_and_in_a_column_of_like_formulas():
    means = np.linspace(0, 400, len(U))
    cells = {f"B{row}": "=RiskPoisson(A1)+RiskDiscrete({0,1000},A1:A2)" for row in range(4, 10)}
    cells |= {
        f"C{row}": "=RiskCumul(0,A2,{0.5},{0.9})+RiskHistogrm(0,1,A2:A3)" for row in range(4, 10)
    }
    inputs = {"A1": means, "A2": [100] * len(U), "A3": [100] * len(U)}
    columns = dict(zip(cells, run(cells, cells, inputs), strict=True))
    second = uniforms("M", 7, 2, 1, rows=len(U)) > means / (means + 100)
    assert columns["B7"] == (stats.poisson.ppf(U, means) + 1000 * second).tolist()
    first, second = (uniforms("M", 7, 3, k, rows=len(U)) for k in (0, 1))
    np.testing.assert_allclose(columns["C7"], np.interp(first, [0, 0.9, 1], [0, 0.5, 100]) + second)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("RiskNormal(0,1,RiskShift(10),RiskTruncate(-1,2))", stats.truncnorm(-1, 2, 10).ppf(U)),
        ("RiskNormal(0,1,RiskTruncate2(9,12),RiskShift(10))", stats.truncnorm(-1, 2, 10).ppf(U)),
        ("RiskNormal(0,1,RiskTruncate(,2))", stats.truncnorm(-np.inf, 2).ppf(U)),
        ("RiskNormal(0,1,RiskTruncate(0,Z9))", stats.halfnorm.ppf(U)),
        ("CB.Normal(0,1,0)", stats.halfnorm.ppf(U)),
        ('CB.Normal(0,1,,,"name")', stats.norm.ppf(U)),
        ("RiskUniform(0,10,RiskTruncateP(0.2,0.5))", 2 + 3 * U),
        ("PsiUniform(0,1,PsiShift(3),PsiBaseCase(9))", 3 + U),
        ('_xll.RiskOutput("x")+RiskUniform(0,1,_xll.RiskStatic(5),_xll.RiskName(Nope))', U),
        ("PsiUniform(0,1)+PsiOutput()", U),
        ("RiskMakeInput(2*RAND())", 2 * U),
        ("RiskNormal(3,0)+RiskTriang(2,2,2)+RiskBinomial(5,1)+RiskPoisson(0)", 10 + 0 * U),
        ("IFERROR(RiskNormal(0,-1)+RiskPoisson(-1),7)+IFERROR(RiskTriang(0,2,1),1)", 8 + 0 * U),
        ("[1]!RiskLogNorm(1,0.5)", stats.lognorm(0.5, scale=np.e).ppf(U)),
        ("[1]!RiskBeta(2,4,1,5)", PERT.ppf(U)),
        ("SimOptTriangular(1,2,5,0.25)", 2 + 0 * U),
        *(
            (f"{file}SimOptPERT(1,2,5)", PERT.ppf(U))
            for file in ("[1]!", "xlsimopt.xlam!", r"'C:\My add-ins\xlsimopt.xlam'!", "_xludf.")
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_properties_and_spellings(formula, expected):
    np.testing.assert_allclose(draw(formula), expected, 1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("RiskNormal(0,1,RiskCorrmat(D1:E2,1))", "the property RISKCORRMAT"),
        ("RiskNormal(0,1,RiskLock())", "the property RISKLOCK"),
        ("RiskNormal(0,1,D1)", "a further argument"),
        ("PsiNormal(0,1,PsiTruncate(0,1,3))", "the property PSITRUNCATE"),
        ("PsiNormal(0,1,PsiTruncate(0,1),PsiShift(1))", "order matters"),
        ("CB.Lognormal(10,2,,,,5)", "a further argument"),
        ("CB.Lognormal(5,10,2)", "include a location"),
        ("CB.Beta2(1,5,2,4)", "CB.BETA2, whose parameters"),
        ("RiskPareto(3,2)", "RISKPARETO, whose parameters"),
        ("[1]!RiskNormal()", "fewer than its 2"),
        ("_xll.RiskCompound(1,2)", "does not know"),
        ("_xll.RiskPercentile(D1,0.1)", "other than the mean"),
        ("RiskOutput(,,,RiskTruncate(0,1))+1", "truncates or shifts"),
        ("RiskMean(A1,2)", "one simulation among several"),
        *(
            (formula, "not linear")
            for formula in (
                *("RiskMean(A1)^2", "1/RiskMean(A1)", "RiskMean(A1)*RiskMean(A1)"),
                *("A1-RiskMean(A1)", "IF(RiskMean(A1)>0.5,1,0)", "MAX(RiskMean(A1),0.5)"),
                *("RiskNormal(RiskMean(A1),1)", "SUM(A1:A2)", "IF(A1>0.5,A2,0)"),
            )
        ),
    ],
)
def test_what_no_application_could_do_better_is_refused_outright(formula, message):
    with pytest.raises(Refused, match=f"M!B7.*{message}") as refusal:
        run(TABLE | {"A1": "=RAND()", "A2": "=RiskMean(A1)", "B7": f"={formula}"}, ["B7"])
    assert not isinstance(refusal.value, NotCompilable)


def test_a_truncation_that_leaves_nothing_is_refused():
    with pytest.raises(Refused, match="next to no probability"):
        draw("IFERROR(RiskNormal(0,1,RiskTruncate(9,10)),0)")


def test_a_linear_use_of_means_averages_to_the_same_use_of_the_means():
    cells = {
        "A1": "=RAND()*C1",
        "A2": "=RAND()^2",
        "B1": "=_xll.RiskMean(A1)",
        "B2": "=PsiMean(A2)",
    }
    cells["B3"] = "=IF(C1>1,SUM(B1:B2)*C1^2-CB.GetForeStatFN(A2,2)/2,0)-5"
    (values,) = run(cells, ["B3"], {"C1": [2] * 50_000})
    assert np.mean(values) == pytest.approx(4 * (1 + 1 / 3) - 1 / 6 - 5, abs=0.04)


def test_a_program_lists_its_sites_and_which_way_they_move_their_cells():
    rises = {
        "=RAND()": True,
        "=MAX(0,ROUND(NORM.INV(RAND(),C1,2),0))": True,
        "=-LN(RAND())/2": False,
        "=-3*RiskPert(1,2,5,RiskTruncate(2,3),RiskShift(1))": False,
        "=RANDBETWEEN(1,6)": True,
        "=LOOKUP(RAND(),{0,0.5},{9,1})": False,
        "=C1*RAND()": None,
        "=ABS(RAND()-0.5)": None,
    }
    book = make_book({f"A{row}": formula for row, formula in enumerate(rises, 1)})
    program = Engine(book).compile(list(book.used_cells("M")), [Cell("M", 1, 3)])
    assert {book.formula(site.cell): site.rises for site in program.sites} == rises
    assert program.sites[0].key == key_of("M", 1, 1, 0)


def test_a_public_model_has_the_means_that_its_add_in_saved(shared):
    path = shared / "workbooks" / "salmonella-risk.xlsx"
    book, cells = read_book(path), [Cell("Chicken Parts", row, 2) for row in (25, 68, 89)]
    columns = Engine(book).compile(cells).run({}, Draws.run(1, 0, 100_000))
    for cell, column in zip(cells, columns, strict=True):
        numbers = [value for value in column.tolist() if isinstance(value, float)]
        saved = book.saved(cell._replace(row=cell.row + 1))
        assert abs(np.mean(numbers) - saved) < 4 * stats.sem(numbers)
