"""The choice of application."""

from xlsimopt._simulation.responses.recalculated.libreoffice import LibreOffice
from xlsimopt._workbook.office.installed import excel_is_installed, find_soffice
from xlsimopt._workbook.reading.source import Launcher


def find_launcher() -> Launcher | None:
    if excel_is_installed():
        from xlsimopt._simulation.responses.recalculated.excel import Excel

        return Launcher("excel", "Excel", Excel)
    if soffice := find_soffice():
        return Launcher("libreoffice", "LibreOffice", lambda: LibreOffice(soffice))
    return None
