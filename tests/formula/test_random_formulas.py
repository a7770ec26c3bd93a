import random
import re
from contextlib import suppress

import numpy as np

from tests.books import make_book
from tests.formula.generate import CELLS, formulas
from tests.formula.oracle import oracle
from tests.formula.running import folded_and_batched, run
from xlsimopt._core.streams import Draws
from xlsimopt._formula.address import column_letters
from xlsimopt._formula.audit import agree
from xlsimopt._formula.book import ErrorValue
from xlsimopt._formula.compiling import fill_patterns
from xlsimopt._formula.engine import Engine
from xlsimopt._formula.functions import FUNCTIONS, RANDOM_FUNCTIONS
from xlsimopt._formula.parsing.tokens import moved
from xlsimopt._formula.refusal import Refused

# Each has a constant in CELLS too.
VARIED = {
    "B1": [4, -2, 0, 0.1 + 0.2, 1e308],
    "B2": [-1.25, 0.3, 2.675, 1e-9],
    "B5": [1, 2, 3, 2.5, 9],
    "C1": [1, 2, 3, True, "2", "x"],
    "C2": ["pear", "", "P*", 7, False],
    "C3": [True, False, 0, 1.5],
    "D2": ["Fig", "fig", ErrorValue("#NUM!"), 3],
}
NUMBERS = [0, 1, 2, 3, 7, -1, 0.25, 0.9, 2.5, 40]
OTHERS = [True, "2", "a", "", 1e300, ErrorValue("#N/A"), ErrorValue("#DIV/0!")]


def test_random_formulas_agree_with_an_independent_engine():
    # The engine refuses to look for a blank, which C4 is.
    usable = (f for f in formulas(1, 1000) if not ("C4" in f and re.search("MATCH|LOOKUP", f)))
    sheet = {f"H{row}": formula for row, formula in enumerate(usable, 10)}
    results = *folded_and_batched(CELLS | sheet, sheet), oracle(CELLS | sheet, sheet)
    for formula, folded, batched, expected in zip(sheet.values(), *results, strict=True):
        assert agree(folded, batched, 0), formula
        # Where two operands are at fault, the oracle and Excel's saved values name different ones.
        both_errors = isinstance(folded, ErrorValue) and isinstance(expected, ErrorValue)
        assert both_errors or agree(folded, expected), formula


def test_a_batch_of_mixed_kinds_equals_its_rows_one_at_a_time():
    generator = random.Random(2)
    inputs = {cell: generator.choices(values, k=6) for cell, values in VARIED.items()}
    sheet = {f"H{row}": f for row, f in enumerate(formulas(2, 200), 10) if "C4" not in f}
    together = run(CELLS | sheet, sheet, inputs)
    for row in range(6):
        alone = run(CELLS | sheet, sheet, {cell: [x[row]] for cell, x in inputs.items()})
        for formula, column, (value,) in zip(sheet.values(), together, alone, strict=True):
            assert agree(column[row], value, 0), formula


def outcome(cells, outputs, inputs=None):
    try:
        return run(cells, outputs, inputs)
    except Refused:
        return None


def compare_paths(name, generator):
    """Four like formulas on three rows, as a group, against each with its values folded."""
    function = FUNCTIONS[name]
    required = len(re.match(r"\w*", function.signature)[0])
    most = len(re.sub(r"\W", "", function.signature))
    letters = function.letters(name, generator.choice([required, most]))
    shapes = ["{0}{{0}}", "{0}{{0}}", "{0}{{0}}", "$A$3", "0.5", "2"]
    ranges = ["$A$1:$A$6", "$C$1:$C$6", "$J$1:$J$6", "$K$1:$K$6"]
    arguments = [
        generator.choice(ranges if letter in "ralAdD" else shapes).format(column)
        for letter, column in zip(letters, "JKLMNO", strict=False)
    ]
    formula = f"={name}({','.join(arguments)})"
    sheet = CELLS | {f"H{row}": formula.format(row) for row in range(1, 5)}
    pool = generator.choice([NUMBERS, NUMBERS + OTHERS])
    columns = set(re.findall(r"\b[J-O](?=[{$])", formula))
    inputs = {
        f"{c}{row}": generator.choices(pool, k=3) for c in sorted(columns) for row in range(1, 7)
    }
    outputs = ["H1", "H2", "H3", "H4"]
    grouped = outcome(sheet, outputs, inputs)
    for row in range(len(grouped[0]) if grouped else 0):
        folded = run(sheet | {cell: values[row] for cell, values in inputs.items()}, outputs)
        for column, (value,) in zip(grouped, folded, strict=True):
            assert agree(column[row], value, 0), (formula, column[row], value)
    return grouped is not None


def test_every_function_gives_the_same_bits_in_a_group_as_folded():
    generator = random.Random(3)
    plain = {name for name, f in FUNCTIONS.items() if not f.add_in and f.family != "Lambda"}
    names = sorted(plain - RANDOM_FUNCTIONS - {"NOW", "TODAY"})
    assert sum(compare_paths(name, generator) for name in names) > 0.88 * len(names)


def test_junk_gives_a_value_or_our_own_error():
    generator = random.Random(4)
    pieces = [*"()+-,:;{}\"'!#%&$[]@ .", "A1", "B1:B6", "SUM(", "IF(", "INDEX(", "1", "M!", "x"]
    outcomes = set()
    for formula in formulas(4, 400):
        place = generator.randrange(1, len(formula) + 1)
        junk = (
            formula[:place] + generator.choice(pieces) + formula[place + generator.randrange(3) :]
        )
        try:
            outcomes.add(type(run(CELLS | {"H3": junk}, ["H3"], {"B1": [1, "a"]})[0][0]))
        except Refused:
            outcomes.add(Refused)
    assert outcomes == {float, bool, str, ErrorValue, Refused}


def test_a_column_of_like_formulas_is_the_same_from_its_pattern_as_one_by_one(monkeypatch):
    generator, rows = random.Random(5), range(1, 9)
    pool = NUMBERS * 3 + [True, "2", "pear", "", None, ErrorValue("#N/A")]
    data = {f"{c}{row}": generator.choice(pool) for c in "ABCDE" for row in range(1, 15)}
    for cell in generator.sample(sorted(data), 30):
        data[cell] = generator.choice(["=RANDBETWEEN(0,3)", '=IF(RAND()<0.7,Z1*1,"pear")'])
    sheet = {}
    for column, formula in enumerate(formulas(5, 70), 7):
        fixing = generator.choice([r"\1\2", r"\1$\2", r"$\1$\2"])
        formula = re.sub(r"\w+:\w+", lambda m, f=fixing: re.sub(r"([A-E])(\d)", f, m[0]), formula)
        formula = generator.choice([formula, f"{formula}+RAND()"])
        sheet |= {f"{column_letters(column)}{row}": moved(formula, row - 1, 0) for row in rows}

    def values(often):
        monkeypatch.setattr(fill_patterns, "OFTEN", often)
        book = make_book(data | sheet)
        engine, found = Engine(book), {}
        for name in sheet:
            program = engine.compile([book.resolve_cell(name)], [book.resolve_cell("Z1")])
            with suppress(Refused):
                found[name] = program.run(
                    {book.resolve_cell("Z1"): np.arange(4)}, Draws.run(1, 0, 4)
                )
        return {name: repr(column.tolist()) for name, (column,) in found.items()}

    repeat, repeated = fill_patterns.FillPatterns._repeat, []
    monkeypatch.setattr(
        fill_patterns.FillPatterns, "_repeat", lambda *x: repeated.append(1) or repeat(*x)
    )
    assert values(1) == values(10**9)
    assert len(repeated) > len(sheet) / 3
