"""The example workbooks that come with the package."""

from pathlib import Path
from xml.etree.ElementTree import fromstring
from zipfile import ZipFile

from xlsimopt._core.errors import XlsimoptError, suggest
from xlsimopt._core.installation import data_folder
from xlsimopt._workbook.output import check_writable, write_atomically


def templates() -> dict[str, Path]:
    folder = data_folder("workbook_templates")
    # Results and Excel's lock files may lie beside the templates in a checkout.
    files = sorted(folder.glob("[a-z]*.xls[xm]"))
    return {file.stem: file for file in files if "." not in file.stem}


def description(template: Path) -> str:
    with ZipFile(template) as package:
        return fromstring(package.read("docProps/core.xml")).findtext("{*}description", "")


def copy_template(name: str, file: Path | None) -> Path:
    """Copy a template to a file that does not exist yet, and return its path."""
    known = templates()
    template = known.get(name.lower().removesuffix(".xlsx").removesuffix(".xlsm"))
    if template is None:
        raise XlsimoptError(f"There is no template '{name}'. {suggest(name, known)}")
    file = file or Path(template.name)
    if file.is_dir():
        file /= template.name
    elif not file.suffix:
        file = file.with_suffix(template.suffix)
    if file.suffix.lower() != template.suffix:
        raise XlsimoptError(
            f"Excel would not open {file}. Give a name that ends in {template.suffix}."
        )
    if file.exists():
        raise XlsimoptError(f"{file} exists already. Choose another name, or delete it first.")
    check_writable(file)
    write_atomically(file, template.read_bytes())
    return file
