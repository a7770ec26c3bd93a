"""The built add-in, and its installation."""

import json
import os
import re
import subprocess
import sys
from importlib import import_module
from importlib.resources import files
from pathlib import Path

import pytest
from lxml import etree
from pyopenvba import ExcelFile
from pyopenvba.interpreter import parse_module

from xlsimopt import XlsimoptError
from xlsimopt._core.installation import data_folder
from xlsimopt._frontends.cli import main
from xlsimopt._frontends.excel import install, udf_server
from xlsimopt._frontends.excel.build import RIBBON_PART, build_addin
from xlsimopt._frontends.excel.jobs import ENCODING, FIELD
from xlsimopt._frontends.excel.ribbon import ACTIONS
from xlsimopt._frontends.excel.udfs.catalogue import UDFS
from xlsimopt._methods.registry import METHODS
from xlsimopt._simulation.responses.recalculated.bridge import Bridge
from xlsimopt._workbook.package.parts import Package
from xlsimopt._workbook.reading.vba import read_code
from xlsimopt._workbook.templates import templates

SCHEMA = "data/openxml/schemas/schemas_microsoft_com_office_2009_07_customui.json"
# What workbooks and users' macros rely on.
RELEASED = {
    "SimOptPIZ": "variables low high response goal [step_size budget seed table options",
    "SimOptNPGA": "variables low high response goal [step_size budget seed table options",
    "SimOptASDP": "variables low high response goal constrained relation limit "
    "[step_size budget seed table options",
    "SimOptOCBAR": "variables low high response goal scenario_cells scenario_values "
    "[step_size budget seed table options",
    "SimOptRinott": "designs [n0 confidence",
    "SimOptSampleSize": "data delta [confidence",
    "SimOptSubset": "data goal [confidence delta",
    "SimOptAllocate": "data goal more",
    "SimOptOptimize": "book [settings allowCode",
    "SimOptNormal": "mean sd [probability",
    "SimOptLognormal": "mean sd [probability",
    "SimOptUniform": "low high [probability",
    "SimOptTriangular": "low likeliest high [probability",
    "SimOptPERT": "low likeliest high [probability",
    "SimOptExponential": "mean [probability",
    "SimOptPoisson": "mean [probability",
    "SimOptDiscrete": "values weights [probability",
    "SimOptResample": "values [probability",
}


@pytest.fixture(scope="module")
def addin(tmp_path_factory):
    path = tmp_path_factory.mktemp("addin") / "xlsimopt.xlam"
    assert main(["addin", "build", str(path)]) == 0
    return path


@pytest.fixture(scope="module")
def code(addin):
    return read_code(addin.read_bytes())


@pytest.fixture(scope="module")
def ribbon(addin):
    return Package(addin.read_bytes()).view(RIBBON_PART)


def test_the_build_repeats_holds_every_module_and_no_path(addin, code):
    assert build_addin() == addin.read_bytes()
    assert {file.stem for file in data_folder("vba_bridge").glob("*.bas")} <= code.modules.keys()
    assert sys.prefix not in "".join(code.modules.values())
    with ExcelFile(addin) as file:
        assert file.validate() == []


def test_the_add_in_and_the_scratch_copys_code_pass_analysis(addin, code, tmp_path):
    scratch = tmp_path / "scratch.xlsm"
    scratch.write_bytes(templates()["queue"].read_bytes())
    queue = read_code(scratch.read_bytes())
    bridge = Bridge(queue)
    bridge.call(queue.require("HourlyCost"), 1, keep_result=True)
    bridge.guard(queue.require("Exponential"), 1)
    bridge.add_to(scratch, for_excel=True)
    command = [sys.executable, "-m", "pyvbaanalysis", addin, scratch, "--fail-level", "error"]
    report = subprocess.run(command, capture_output=True, text=True)
    assert report.returncode == 0 and "scratch.xlsm" in report.stdout, report
    for name, source in code.modules.items():
        parse_module(re.sub(r"(?m)^Attribute \w+\..*\n", "", source), name=name)


def schema_faults(ribbon):
    """Checks elements, children, attributes and their values against Microsoft's schema."""
    kinds = json.loads((files("openxml_audit") / SCHEMA).read_text("utf-8"))["Types"]
    by_name = {kind["Name"]: kind for kind in kinds}
    enums = {"size": {"normal", "large"}}

    def check(element, name):
        kind = by_name[name]
        base = next((k for k in kinds if k["ClassName"] == kind.get("BaseClass")), {})
        allowed = {a["QName"][1:]: a for a in kind.get("Attributes", base.get("Attributes", []))}
        for key, value in element.items():
            rules = [
                a
                for v in allowed.get(key, {}).get("Validators", [])
                for a in v.get("Arguments", [])
            ]
            longest = min(
                (int(r["Value"]) for r in rules if r.get("Name") == "MaxLength"), default=1024
            )
            if (
                key not in allowed
                or not 0 < len(value) <= longest
                or value not in enums.get(key, {value})
            ):
                yield f"{key}={value}"
        children = {c["Name"].rpartition(":")[2]: c["Name"] for c in kind.get("Children", [])}
        for child in element:
            tag = etree.QName(child).localname
            yield from check(child, children[tag]) if tag in children else [tag]

    return list(check(ribbon, next(name for name in by_name if name.endswith(":customUI"))))


def test_the_ribbon_is_valid_and_has_its_icons_and_tips(addin, ribbon):
    assert schema_faults(ribbon) == []
    spoilt = etree.fromstring(etree.tostring(ribbon).replace(b"supertip", b"supertips", 1))
    assert len(schema_faults(spoilt)) == 1
    ids = ribbon.xpath("//@id")
    assert len(ids) == len(set(ids)) and all(re.fullmatch(r"[A-Za-z]\w*", id) for id in ids)
    package = Package(addin.read_bytes())
    assert package.related("", "extensibility").part == RIBBON_PART
    images = {link.id: package.read(link.part) for link in package.relationships(RIBBON_PART)}
    controls = ribbon.findall(".//{*}group/*")
    assert {control.get("image") for control in controls} == images.keys()
    assert len(set(images.values())) == len(controls)
    assert all(control.get("supertip") for control in [*controls, *ribbon.iter("{*}button")])


def test_each_callback_and_each_action_resolves(code, ribbon):
    assert code.require(ribbon.get("onLoad")).parameters == ("ribbon As IRibbonUI",)
    for name in ribbon.xpath("//@onAction"):
        assert code.require(name).parameters == ("control As IRibbonControl",)
    tags = [tag.partition(" ")[::2] for tag in ribbon.xpath("//@tag")]
    assert {action for action, _ in tags} == ACTIONS.keys()
    assert {detail for action, detail in tags if action == "template"} == templates().keys()
    assert {detail for action, detail in tags if action == "optimise"} - METHODS.keys() == {""}
    sources = "".join(code.modules.values())
    assert re.findall(r'RunPython\("(\w+)', sources) == ["answer"]
    # Add-in files that are already installed ask for this module too.
    (served,) = re.findall(r'CallUDF\("([\w.]+)', sources)
    assert served == "xlsimopt._excel.udf_server"
    assert import_module(served).__file__ == udf_server.__file__
    assert not code.require("SimOptDescribe").required
    # Python calls these on macOS.
    assert len(code.require("SimOptSaveCopy").required) == 2
    assert not code.require("SimOptClearStatus").required


def test_each_wrapper_matches_its_function_and_what_was_released(code):
    shown = (text for text in code.modules.values() if "Option Private Module" not in text)
    assert set(re.findall(r"(?m)^(?:Public )?Function (\w+)", "\n".join(shown))) == RELEASED.keys()
    for name, released in RELEASED.items():
        procedure = code.require(name)
        names = [re.search(r"(\w+) As", parameter)[1] for parameter in procedure.parameters]
        required, _, optional = (part.split() for part in released.partition("["))
        assert (names, len(procedure.required)) == (required + optional, len(required))
    source = code.modules["SimOptFunctions"]
    for udf in UDFS:
        passed = re.search(rf'CallPython\("{udf.name}", Array\((.*)\)\)', source)[1]
        assert re.findall(r"\b[a-z]\w*", passed) == [p.name for p in udf.parameters]
        assert callable(getattr(udf_server, udf.name))
        assert source.count(udf.description) == 2
    hinted = {
        name: int(count)
        for count, name in re.findall(r'(?s)hints\(1 To (\d+)\).*?\'!(\w+)", _', source)
    }
    drawn = re.findall(r"Public Function (\w+)", code.modules["Distributions"])
    names = [*drawn, *(udf.name for udf in UDFS)]
    assert hinted == {name: len(code.require(name).parameters) for name in names}
    assert max(map(len, re.findall(r'"(?:[^"\n]|"")*"', source))) < 255


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_install_status_and_remove(tmp_path, platform, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]), prepend=os.pathsep)
    places = install.Places.of(platform, tmp_path / "Zoë's home")

    def problems():
        return [f.text for f in install.diagnose(places) if f.remedy and "DLL" not in f.text]

    assert "no add-in" in problems()[0]
    if platform == "darwin":
        with pytest.raises(XlsimoptError, match="Open it once"):
            install.install(places)
        places.folder.parent.mkdir(parents=True)
    install.install(places)
    neighbour = places.addin.with_name("PERSONAL.XLSB")
    neighbour.touch()
    if platform == "darwin":
        assert problems() == []
        places.script.write_text("old")
    else:
        places.addin.write_bytes(b"old")
        assert "another version" in problems()[0]
    places.record.write_bytes(f"{tmp_path / 'gone'}{FIELD}".encode(ENCODING))
    assert "is gone" in problems()[-1] and len(problems()) == 1 + (platform == "darwin")
    assert install.remove(places) and not install.remove(places)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [neighbour]


def test_the_command_refuses_what_cannot_work(tmp_path, capsys):
    assert main(["addin", "build", str(tmp_path / "book.xlsx")]) == 2
    assert "ends in .xlam" in capsys.readouterr().err and not list(tmp_path.iterdir())
    with pytest.raises(XlsimoptError, match="Windows and macOS"):
        install.Places.of("linux", tmp_path)


def test_a_folder_that_vba_cannot_spell_is_reached_by_its_short_name():
    names = {"Zoë": "ZO~1", "Łucja": "UCJA~1", "Łukasz": "Łukasz"}
    assert install.spelt_for_vba(Path("Zoë"), "cp1252", names.get) == Path("Zoë")
    assert install.spelt_for_vba(Path("Łucja"), "cp1252", names.get) == Path("UCJA~1")
    with pytest.raises(XlsimoptError, match="cannot spell the path Łukasz"):
        install.spelt_for_vba(Path("Łukasz"), "cp1252", names.get)
