"""LibreOffice as the application that recalculates."""

from pathlib import Path

from xlsimopt._formula.address import Area, Cell
from xlsimopt._workbook.office.application import Failed, Rows
from xlsimopt._workbook.office.libreoffice_process import Office, Remote, properties

_NEVER_RUN, _ALWAYS_RUN = 0, 4
_NO_UPDATE = 0


class LibreOffice(Office):
    def open(self, path: Path, *, macros: bool, automatic: bool) -> "CalcDocument":
        how = properties(
            Hidden=True,
            MacroExecutionMode=_ALWAYS_RUN if macros else _NEVER_RUN,
            UpdateDocMode=_NO_UPDATE,
            FilterName="Calc MS Excel 2007 VBA XML" if macros else "Calc MS Excel 2007 XML",
        )
        component = self.desktop.loadComponentFromURL(path.as_uri(), "_blank", 0, how)
        if component is None:
            raise Failed("it cannot open the workbook")
        component.enableAutomaticCalculation(automatic)
        component.setPropertyValue("IsUndoEnabled", False)
        return CalcDocument(component)


class CalcDocument:
    def __init__(self, component: Remote) -> None:
        self.component = component
        self._ranges: dict[Area, Remote] = {}
        self._scripts: dict[str, Remote] = {}

    def write(self, corner: Cell, rows: Rows) -> None:
        area = Area(*corner, corner.row + len(rows) - 1, corner.column + len(rows[0]) - 1)
        data = [[x if isinstance(x, str) else float(x) for x in row] for row in rows]
        self._range(area).setDataArray(data)

    def read(self, area: Area) -> Rows:
        rows: Rows = self._range(area).getDataArray()
        return rows

    def calculate(self, seconds: float) -> None:
        self.component.calculateAll(seconds=seconds)

    def run(self, module: str, procedure: str, count: int, seconds: float) -> None:
        # A small whole number would arrive as a byte, which Basic reads as 0.
        self.script(f"{module}.{procedure}").invoke([float(count)], [], [], seconds=seconds)

    def script(self, name: str) -> Remote:
        if name not in self._scripts:
            libraries = self.component.getPropertyValue("BasicLibraries")
            path = f"{libraries.ProjectName()}.{name}"
            self._scripts[name] = self.component.getScriptProvider().getScript(
                f"vnd.sun.star.script:{path}?language=Basic&location=document"
            )
        return self._scripts[name]

    def close(self) -> None:
        self.component.close(True)

    def _range(self, area: Area) -> Remote:
        if area not in self._ranges:
            sheet = self.component.getSheets().getByName(area.sheet)
            corners = area.left - 1, area.top - 1, area.right - 1, area.bottom - 1
            self._ranges[area] = sheet.getCellRangeByPosition(*corners)
        return self._ranges[area]
