"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import xlsimopt
from xlsimopt._frontends.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need Excel, or a cluster.
NOT_HERE = re.compile(r"addin (install|status|remove)|--scheduler")


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.S)


def commands_of(page):
    text = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    found = re.findall(r"(?:^|\.venv/bin/)xlsimopt (.*)", text, re.M)
    return [shlex.split(line, comments=True) for line in found if not NOT_HERE.search(line)]


@pytest.fixture
def among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "workbook_templates", tmp_path / "workbook_templates")
    for file in ROOT.glob("workbook_templates/*.xlsx"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(blocks(page, "python"))
    ],
)
def test_a_python_example_runs(code, among_the_examples, tmp_path, capsys):
    exec(code, {"xlsimopt": xlsimopt})
    assert capsys.readouterr().out or list(tmp_path.glob("*results*"))


@pytest.mark.parametrize("page", list(filter(commands_of, PAGES)), ids=lambda page: page.stem)
def test_a_page_s_commands_run_in_order(page, among_the_examples, request):
    for words in commands_of(page):
        if "--allow-code" in words:
            request.getfixturevalue("soffice")
        assert main(words) == 0, words


def test_no_command_escapes_by_standing_outside_a_shell_block():
    for page in PAGES:
        assert not re.findall(r"^ {4}xlsimopt .*", text_of(page), re.M), page.name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in text_of(PAGES[0]) for page in PAGES[1:])
