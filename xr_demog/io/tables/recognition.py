"""Which layout a table has; and if none, which it comes nearest to."""

from xr_demog.io.sheets.sheet import Score, Sheet, simplified
from xr_demog.io.tables.headings import ColumnNames, is_textual
from xr_demog.io.tables.known import LAYOUTS, TableFormat, square
from xr_demog.model.errors import DemogError, listing


class Recogniser:
    """Scores each candidate header against every layout, and remembers the nearest miss for the error message."""

    def __init__(self, named: ColumnNames) -> None:
        self.named, self.nearest = named, (1 / 3 + 0.01, "")  # one column in three is no near miss

    def __call__(self, sheet: Sheet) -> Score:
        """The highest score that any layout gives this table."""
        score, _ = self._best_layouts(sheet)
        if not score:
            self._note_miss(sheet)
        return score

    def layout(self, sheet: Sheet) -> TableFormat:
        """The one layout that fits best."""
        _, layouts = self._best_layouts(sheet)
        if len(layouts) == 1:
            return layouts[0]
        choices = []
        for layout in layouts:
            others = {role for other in layouts if other is not layout for role in other.ROLES.usual}
            found = {role: layout.ROLES.candidates(sheet, role, self.named) for role in layout.ROLES.usual}
            role = next((role for role, columns in found.items() if columns and role not in others), None)
            if role is not None:
                choices.append(f"columns={ {**self.named, role: sheet.header[found[role][0]]}!r} for {layout.NAME}")
        choose = f", or pass {'; or '.join(choices)}" if choices else ""
        raise DemogError(
            f"The table could be {' or '.join(layout.NAME for layout in layouts)}. Remove or rename the columns of "
            f"the one that is not meant{choose}."
        )

    def no_layout_error(self, start: list[str]) -> DemogError:
        """The error for a source in which nothing was recognised."""
        known = f"The layouts are: {'; '.join(layout.NAME for layout in LAYOUTS)}. Name other headings with columns=."
        return DemogError(
            f"Found no table with a known layout. It starts with: {listing(start) if start else 'nothing'}. "
            f"{self.nearest[1] or known}"
        )

    def _absent(self, sheet: Sheet) -> list[object]:
        return [name for name in self.named.values() if simplified(str(name)) not in sheet.names]

    def _best_layouts(self, sheet: Sheet) -> tuple[Score, list[TableFormat]]:
        if self._absent(sheet):
            return Score.NONE, []
        scores = {layout: score for layout in LAYOUTS if (score := layout.score(sheet, self.named))}
        # Naming a column chooses among the layouts that have its role.
        scores = {k: v for k, v in scores.items() if self.named.keys() <= k.ROLES.usual.keys()} or {
            layout: score for layout, score in scores.items() if score == Score.SURE
        }
        if scores.get(square) == Score.LIKELY and max(scores.values()) > Score.WEAK and len(scores) > 1:
            scores = {k: v for k, v in scores.items() if k is not square and v > Score.WEAK} or scores
        best = max(scores.values(), default=Score.NONE)
        return best, [layout for layout, score in scores.items() if score == best]

    def _note_miss(self, sheet: Sheet) -> None:
        absent, headings = self._absent(sheet), [name for name in sheet.header if name]
        for layout in LAYOUTS if not headings or is_textual(sheet) else [square]:
            share, lacks = layout.lacks(sheet, self.named)
            if absent and len(headings) > 1:
                share, lacks = share + 0.35, f"the column {listing(absent)} that columns= names"
            elif share >= 1:
                lacks = f"a use for {listing(self.named)} in columns="
            if share > self.nearest[0]:
                found = f"The columns are {listing(headings, 20)}. " if headings else ""
                nearest = "The table" if absent else f"The nearest layout is {layout.NAME}, but the table"
                self.nearest = share, f"{found}{nearest} lacks {lacks}."
