"""The VBA through which Excel knows the functions, so that nobody has to import them."""

from xlsimopt._frontends.excel.udfs.catalogue import ARGUMENTS, CELL_ARGUMENTS, UDFS, Udf
from xlsimopt._frontends.excel.udfs.distributions import DISTRIBUTIONS, PROBABILITY

MODULE = "SimOptFunctions"

_WRAPPER = """
Public Function {name}({declared}) As Variant
Attribute {name}.VB_Description = {description}
{guard}    {name} = CallPython("{name}", Array({passed}))
End Function
"""
# With no result, a cell would show 0.
_NOT_WHILE_TYPING = "    If IsBeingTyped() Then {name} = CVErr(xlErrNA): Exit Function\n"
_DESCRIBE = """
' Fills the Insert Function dialog. Excel may refuse while no workbook is open, so the ribbon's
' buttons try again. The argument keeps it out of the list of macros.
Public Sub SimOptDescribe(Optional ByVal unused As Variant)
    Static described As Boolean
    Dim hints() As String, excel As Object
    If described Then Exit Sub
    On Error GoTo later
    ' Bound late: an Excel that lacked an argument would else not compile, and no button would work.
    Set excel = Application
{calls}
    described = True
later:
    ThisWorkbook.Saved = True
End Sub
"""


def source() -> str:
    head = f'Attribute VB_Name = "{MODULE}"\nOption Explicit\n'
    words = {u.name: (u.description, *(ARGUMENTS[p.name] for p in u.parameters)) for u in UDFS}
    words |= {name: (*texts, PROBABILITY) for name, texts in DISTRIBUTIONS.items()}
    calls = "\n".join(line for name in words for line in _description(name, *words[name]))
    return head + "".join(map(_wrapper, UDFS)) + _DESCRIBE.format(calls=calls)


def _wrapper(udf: Udf) -> str:
    names = [p.name for p in udf.parameters]
    declared = (
        f"{'' if p.default is p.empty else 'Optional '}{p.name} As Variant" for p in udf.parameters
    )
    return _WRAPPER.format(
        name=udf.name,
        declared=", ".join(declared),
        description=_quoted(udf.description),
        guard=_NOT_WHILE_TYPING.format(name=udf.name) if "response" in names else "",
        passed=", ".join(name if name in CELL_ARGUMENTS else f"Plain({name})" for name in names),
    )


def _description(name: str, description: str, *hints: str) -> list[str]:
    return [
        f"    ReDim hints(1 To {len(hints)})",
        *(f"    hints({number}) = {_quoted(hint)}" for number, hint in enumerate(hints, 1)),
        f'    excel.MacroOptions Macro:="\'" & ThisWorkbook.Name & "\'!{name}", _',
        f"        Description:={_quoted(description)}, _",
        '        Category:="SimOpt", ArgumentDescriptions:=hints',
    ]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
