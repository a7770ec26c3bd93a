"""The VBA through which Excel knows the functions, so that nobody has to import them."""

from xlsimopt._frontends.excel.udfs.catalogue import ARGUMENTS, CELL_ARGUMENTS, UDFS, Udf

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

_LOW, _HIGH = "The lowest value.", "The highest value."
_MEAN, _SD = "The mean of the draws.", "The standard deviation of the draws."
_THREE_POINTS = _LOW, "The likeliest value.", _HIGH

_PROBABILITY = "Between 0 and 1, to get that quantile in place of a draw."
#: What Insert Function says of the functions in Distributions.bas: the description, and a hint for
#: each argument before the probability.
_DISTRIBUTIONS = {
    "SimOptNormal": ("Draws from a normal distribution.", _MEAN, _SD),
    "SimOptLognormal": ("Draws from a lognormal distribution.", _MEAN, _SD),
    "SimOptUniform": ("Draws any number between two, each as likely.", _LOW, _HIGH),
    "SimOptTriangular": ("Draws from a triangular distribution.", *_THREE_POINTS),
    "SimOptPERT": ("Draws from a PERT distribution.", *_THREE_POINTS),
    "SimOptExponential": ("Draws a waiting time from an exponential distribution.", _MEAN),
    "SimOptPoisson": ("Draws a count from a Poisson distribution.", _MEAN),
    "SimOptDiscrete": (
        "Draws one of the values, by their weights.",
        "The numbers to draw from.",
        "A weight for each value. They need not sum to 1.",
    ),
    "SimOptResample": ("Draws one of the values, each as likely.", "The numbers to draw from."),
}


def source() -> str:
    head = f'Attribute VB_Name = "{MODULE}"\nOption Explicit\n'
    words = {u.name: (u.description, *(ARGUMENTS[p.name] for p in u.parameters)) for u in UDFS}
    words |= {name: (*texts, _PROBABILITY) for name, texts in _DISTRIBUTIONS.items()}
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
