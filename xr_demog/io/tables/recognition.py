"""Which layout a table has; and if none, which it comes nearest to."""

from collections.abc import Hashable

from xr_demog.io.sheets.sheet import Score, Sheet, simplified
from xr_demog.io.tables.headings import ColumnNames, is_textual
from xr_demog.io.tables.known import LAYOUTS, SQUARE, TableFormat
from xr_demog.io.tables.request import LayoutFit
from xr_demog.model.errors import DemogError, listing

_Fits = list[tuple[TableFormat, LayoutFit]]  # in the order of LAYOUTS, so the square comes first


class Recogniser:
    """Scores each candidate header against every layout, and remembers the nearest miss for the error message."""

    def __init__(self, named: ColumnNames) -> None:
        self.named, self.nearest = named, (1 / 3 + 0.01, "")  # one column in three is no near miss

    def __call__(self, sheet: Sheet) -> Score:
        """The highest score that any layout gives this table."""
        fits = [(layout, layout.fit(sheet, self.named)) for layout in LAYOUTS]
        absent = [name for name in self.named.values() if simplified(str(name)) not in sheet.names]
        score = Score.NONE if absent else self._best(fits)[0]
        if not score:
            self._note_miss(sheet, fits, absent)
        return score

    def layout(self, sheet: Sheet) -> TableFormat:
        """The one layout that fits best."""
        _, layouts = self._best([(layout, layout.fit(sheet, self.named)) for layout in LAYOUTS])
        if len(layouts) == 1:
            return layouts[0]
        choices = []
        for layout in layouts:
            others = {role for other in layouts if other is not layout for role in other.roles.usual}
            found = layout.roles.match(sheet, self.named)
            if role := next((role for role in found if role not in others), None):
                choices.append(f"columns={ {**self.named, role: sheet.header[found[role][0]]}!r} for {layout.name}")
        choose = f", or pass {'; or '.join(choices)}" if choices else ""
        raise DemogError(
            f"The table could be {' or '.join(layout.name for layout in layouts)}. Remove or rename the columns of "
            f"the one that is not meant{choose}."
        )

    def no_layout_error(self, start: list[str]) -> DemogError:
        """The error for a source in which nothing was recognised."""
        known = f"The layouts are: {'; '.join(layout.name for layout in LAYOUTS)}. Name other headings with columns=."
        return DemogError(
            f"Found no table with a known layout. It starts with: {listing(start) if start else 'nothing'}. "
            f"{self.nearest[1] or known}"
        )

    def _best(self, fits: _Fits) -> tuple[Score, list[TableFormat]]:
        """The highest score, and the layouts that have it."""
        # Naming a column chooses among the layouts that have its role.
        chosen = [(layout, fit) for layout, fit in fits if fit.score and self.named.keys() <= layout.roles.usual.keys()]
        chosen = chosen or [(layout, fit) for layout, fit in fits if fit.score == Score.SURE]
        best = max((fit.score for _, fit in chosen), default=Score.NONE)
        layouts = [layout for layout, fit in chosen if fit.score == best]
        if best == Score.LIKELY:  # Known headings say more than numbers that happen to be square.
            layouts = [layout for layout in layouts if layout is not SQUARE] or layouts
        return best, layouts

    def _note_miss(self, sheet: Sheet, fits: _Fits, absent: list[Hashable]) -> None:
        headings = [name for name in sheet.header if name]
        for layout, (_, share, lacks) in fits if not headings or is_textual(sheet) else fits[:1]:
            if absent and len(headings) > 1:
                share, lacks = share + 0.35, f"the column {listing(absent)} that columns= names"
            elif share >= 1:
                lacks = f"a use for {listing(self.named)} in columns="
            if share > self.nearest[0]:
                found = f"The columns are {listing(headings, 20)}. " if headings else ""
                nearest = "The table" if absent else f"The nearest layout is {layout.name}, but the table"
                self.nearest = share, f"{found}{nearest} lacks {lacks}."
