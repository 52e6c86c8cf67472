"""The table for a paper: levels as columns, and errors in brackets."""

from dataclasses import dataclass, replace
from typing import Any

from .._utils.messages import import_extra
from .table import Printable, Table


@dataclass(frozen=True, repr=False, eq=False)
class WideTable(Printable):
    """What `Summary.wide` returns. Print it, show it in a notebook or convert it."""

    _content: Table

    def _table(self) -> Table:
        return self._content

    @property
    def _uncaptioned(self) -> Table:
        """For formats with no caption, whose first note names the response and its scale."""
        return replace(self._content, notes=[f"{self._content.title}.", *self._content.notes])

    def to_latex(self) -> str:
        """Return a ``tabular`` environment, which needs no package, followed by the notes."""
        return self._uncaptioned.latex()

    def to_markdown(self) -> str:
        """Return a pipe table, followed by the notes."""
        return self._uncaptioned.markdown()

    def to_frame(self) -> Any:
        """Return the cells as a pandas DataFrame of text. `Summary.to_frame` has the numbers."""
        pandas, table = import_extra("pandas", "pandas"), self._content
        rows = [[cell.strip() for cell in row] for _, rows in table.sections for row in rows]
        columns = pandas.Index([float(level) for level in table.header[1:]], name="quantile")
        return pandas.DataFrame([row[1:] for row in rows], [row[0] for row in rows], columns)
