"""The one style of every sheet that xlsimopt draws. No colour or font comes from a theme."""

from dataclasses import dataclass

from openpyxl.styles import Border, Font, PatternFill, Side

NAVY = "1F3864"
GREY = "595959"
RULE = "D9D9D9"
BLUE = "2F5597"
ORANGE = "C55A11"
GREEN = "548235"
SILVER = "A6A6A6"


@dataclass(frozen=True)
class Look:
    size: int = 11
    bold: bool = False
    colour: str = "000000"
    background: str | None = None
    ruled: bool = False
    boxed: bool = False

    @property
    def font(self) -> Font:
        return Font(name="Calibri", family=2, sz=self.size, b=self.bold, color=f"FF{self.colour}")

    @property
    def fill(self) -> PatternFill:
        return PatternFill("solid", f"FF{self.background}") if self.background else PatternFill()

    @property
    def border(self) -> Border:
        line = Side("thin", f"FF{RULE}")
        side = line if self.boxed else Side()
        return Border(side, side, side, line if self.ruled else side, Side())


LOOKS = {
    "title": Look(18, bold=True, colour=NAVY),
    "heading": Look(13, bold=True, colour=NAVY),
    "caption": Look(10, colour=GREY),
    "plain": Look(),
    "header": Look(bold=True, colour="FFFFFF", background=NAVY),
    "body": Look(ruled=True),
    "strong": Look(bold=True, ruled=True),
    "quiet": Look(colour=GREY, ruled=True),
    "answer": Look(bold=True, background="E2EFDA", ruled=True),
    "warning": Look(bold=True, colour="9C0006", background="FDE9E7"),
    "input": Look(colour="0000C0", background="FFFBE6", boxed=True),
}
