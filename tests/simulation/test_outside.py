"""Commands and Python modules as the response."""

import sys
from pathlib import Path

import numpy as np
import pytest

from xlsimopt import Choice, Command, Integer, Problem, XlsimoptError, optimize
from xlsimopt._simulation.responses.outside import ModuleFunction

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def python(code, *arguments, **options):
    return Command([sys.executable, "-S", "-c", code, *arguments], **options)


def once(response, **x):
    return response(x, np.random.default_rng(1))


def test_a_command_is_optimised():
    code = "import random, sys; random.seed(sys.argv[2]); print('log'); "
    code += "print((int(sys.argv[1]) - 2) ** 2 + random.gauss(0, 1))"
    problem = Problem([Integer("n", 1, 3)], python(code, "{n}", "{seed}"))
    result = optimize(problem, "equal", budget=12, seed=1, confirm=0)
    assert result.tables["allocation"]["behind"].tolist() == pytest.approx([1, -1, 1])


def test_text_reaches_the_command_as_it_is(tmp_path):
    code = "import json, sys; x = json.load(sys.stdin)['x']; "
    code += "print(json.dumps({'objective': len(sys.argv), 'same': sys.argv[1] == x['t']}))"
    text = 'a b; echo "$HOME" > made & %PATH% {seed} é'
    assert once(python(code, "{t}", folder=tmp_path), t=text) == {"objective": 2, "same": True}
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import sys; sys.exit('no licence')", "exited with 1.\nno licence"),
        ("print('done')", "'done', is neither a number"),
        ("print('nan')", "returned nan as 'objective'"),
        ("print('{\"cost\": 1}')", "no output 'objective'"),
        ("pass", "printed no result"),
        ("import time; time.sleep(60)", "more than 0.2 seconds"),
        ("while True: print('sleepless')", "more than 0.2 seconds"),
    ],
)
def test_a_failure_ends_the_run(code, message):
    command = python(code, timeout=0.2 if "sleep" in code else 60, retries=0)
    with pytest.raises(XlsimoptError, match=message) as raised:
        optimize(Problem([Choice("rule", ["fifo"])], command), budget=10)
    assert "{'rule': 'fifo'}" in str(raised.value)


def test_a_failure_is_tried_again_with_the_same_seed(tmp_path):
    code = "import sys; f = open('seeds', 'a+'); first = not f.tell(); print(sys.argv[1], file=f); "
    assert once(python(code + "print(1 / (not first))", "{seed}", folder=tmp_path)) == 1
    first, second = (tmp_path / "seeds").read_bytes().split()
    assert first == second


@pytest.mark.parametrize(("words", "message"), [("a b", "Give a list"), (["no-such"], "not found")])
def test_a_bad_command(words, message):
    with pytest.raises(XlsimoptError, match=message):
        Command(words)


def test_the_simpy_example():
    """With a load of 2.8, Erlang's formula puts the best number of doctors at 4."""
    function = ModuleFunction("clinic:day", folder=EXAMPLES, timeout=60, retries=0)
    try:
        command = Command([sys.executable, "clinic.py"], folder=EXAMPLES)
        assert once(function, Doctors=3) == once(command, Doctors=3)
        result = optimize(Problem([Integer("Doctors", 2, 7)], function), budget=150, seed=1)
    finally:
        function.close()
    assert result.best == {"Doctors": 4}


MODULE = b"""
import os

def run(x, rng):
    print("a log")
    os.write(1, b"more of it")
    while x["n"] == 1:
        pass
    if x["n"] == 2:
        raise TimeoutError("the licence server")
    return {"objective": rng.integers(5, 6), "unused": object()}
"""


def test_a_function_that_prints_hangs_or_fails(tmp_path):
    (tmp_path / "model.py").write_bytes(MODULE)
    with pytest.raises(XlsimoptError, match=r"(?s)cannot be loaded.*no attribute 'walk'"):
        once(ModuleFunction("model:walk", folder=tmp_path, timeout=60, retries=0))
    function = ModuleFunction("model:run", folder=tmp_path, timeout=60, retries=0)
    assert once(function, n=0)["objective"] == 5
    with pytest.raises(XlsimoptError, match=r"(?s)line 10, in run.*TimeoutError: the licence"):
        once(function, n=2)
    with pytest.raises(XlsimoptError, match=r"more than 0\.1 seconds"):
        once(ModuleFunction("model:run", folder=tmp_path, timeout=0.1, retries=0), n=1)


def test_a_command_may_ignore_a_long_request():
    assert once(python("print(3)", timeout=60), text="x" * 1_000_000) == 3
