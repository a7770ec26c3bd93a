"""Every import points down: between the nine folders, inside them, and between modules."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import xlsimopt

PACKAGE = Path(xlsimopt.__file__).parent
#: A folder's parts, from the bottom up. Its other modules may stand anywhere among them.
LAYERS = {
    "xlsimopt": "_core _formula _workbook _simulation _methods _study _report _tasks _frontends",
    "xlsimopt._formula": "parsing book kernels graph operands functions running compiling engine",
    "xlsimopt._simulation": "sampling responses experiment",
    "xlsimopt._methods": "contract selection search auto choose solve",
    "xlsimopt._study": "typed planning",
}


def name_of(file):
    parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


FILES = {name_of(file): file for file in PACKAGE.rglob("*.py") if "_data" not in file.parts}


def imported_by(file):
    """Also inside functions and under TYPE_CHECKING, where a cycle could hide."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in FILES else node.module


IMPORTS = {name: set(imported_by(file)) for name, file in FILES.items()}


def test_the_package_has_nine_folders_and_its_entry_points():
    top = {name.split(".")[1] for name in FILES if name != "xlsimopt"}
    assert top == {*LAYERS["xlsimopt"].split(), "__main__", "_excel"}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down(folder):
    heights = {f"{folder}.{part}": at for at, part in enumerate(LAYERS[folder].split())}
    assert heights.keys() <= FILES.keys()

    def height(module):
        return heights.get(".".join(module.split(".")[: folder.count(".") + 2]))

    upward = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if None not in (height(module), height(other)) and height(other) > height(module)
    ]
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) > len(FILES)


def test_a_report_is_built_without_openpyxl():
    builders = {
        name for name in FILES if name.startswith("xlsimopt._report.") and name.count(".") == 2
    }
    reached = builders - {"xlsimopt._report.results_file"} | {"xlsimopt._workbook.layout.value"}
    assert not [
        (name, x) for name in reached for x in IMPORTS[name] if "openpyxl" in x or "page" in x
    ]


def test_no_folder_imports_an_entry_point():
    entry_points = {"xlsimopt", "xlsimopt.__main__", "xlsimopt._excel"}
    assert not [name for name in FILES.keys() - entry_points if IMPORTS[name] & entry_points]


def test_every_public_name_exists():
    assert all(callable(getattr(xlsimopt, name)) for name in xlsimopt.__all__)
