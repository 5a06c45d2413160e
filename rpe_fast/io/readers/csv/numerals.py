"""Numbers as people write them: either decimal mark, grouped digits, and a sign for their unit."""

from dataclasses import dataclass, field

import polars as pl

from rpe_fast.columns.units import UNIT, ratio
from rpe_fast.columns.values import TYPOGRAPHIC

MARKS = (".", ",")
_FEW_CELLS = 12
_SPACES = r"[\s\u00a0\u202f\u2009'’]"
_NOT_FINITE = r"(?i)^[-+]?(?:nan|inf|infinity)$"


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _pattern(mark: str) -> str:
    group = f"(?:[{_other(mark)}]|{_SPACES})"
    grouped = f"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}}"
    fraction = f"[{mark}][0-9]"
    return f"^[-+]?(?:(?:0|[1-9][0-9]*|{grouped})(?:{fraction}*)?|{fraction}+)(?:[eE][-+]?[0-9]+)?$"


def _bare(text: pl.Series) -> pl.Series:
    """Without the unit, and with the sign in front."""
    if not text.str.contains("[^-+0-9.,]").any():
        return text
    text = text.str.replace(UNIT, "").str.strip_chars().str.replace_many(TYPOGRAPHIC)
    return text.str.replace(r"^\((.*)\)$", "-${1}").str.replace("∞", "inf", literal=True)


def _units(text: pl.Series) -> pl.Series:
    return text.str.extract(UNIT, 0).str.strip_chars().fill_null("")


@dataclass
class Numerals:
    """What the cells of one column have shown so far."""

    marks: set[str] = field(default_factory=lambda: set(MARKS))
    """The decimal marks under which every cell is a number."""
    plain: bool = True
    """Whether every cell is a number as a program writes it."""
    whole: bool = True
    """Whether every cell is a plain integer."""
    doubtful: str | None = None
    """A cell such as 1,234, which is a number under both marks but not the same one."""
    units: dict[str, None] = field(default_factory=dict)
    """The units of the cells, in order of appearance."""
    earlier_unit: str | None = None
    """The unit that an earlier run read this column in."""
    _has_bare: bool = False
    _cells: set[str] = field(default_factory=set)
    _count: int = 0
    _hundreds: bool = False
    _padded: bool = False

    def see(self, text: pl.Series) -> None:
        """Take in more cells, none of them null."""
        if not self.marks or text.is_empty():
            return
        if self.plain and text.cast(pl.Float64, strict=False).has_nulls():
            self.plain = False
        self._see_units(text)
        self.whole = self.whole and self.plain and not text.cast(pl.Int64, strict=False).has_nulls()
        # Leading zeros make a code, and a float would lose the last digits of a long one.
        if (
            self.plain
            and text.str.contains(r"^0[0-9]" + ("" if self.whole else "|^[0-9]{19,}$")).any()
        ):
            self.marks.clear()
        elif not self.whole:
            # The first cells mostly decide it, and plain numbers all fit the point.
            for cells in (text.head(100), text):
                if self.marks and (not self.plain or "," in self.marks):
                    text = self._see_spelled(cells)
        if len(self.marks) > 1:
            self._hundreds |= text.str.contains(r"^-?[1-9][0-9]{2}$").any()
            marked = text.filter(text.str.contains("[.,]"))
            self._padded |= marked.str.ends_with("0").any()
            if len(marked) and self.doubtful is None:
                self.doubtful = marked[0]

    def _see_units(self, text: pl.Series) -> None:
        self._count += len(text)
        if self.plain:
            self._has_bare = self._has_bare or text.str.contains("[1-9]").any()
            return
        units = _units(text)
        self._has_bare |= text.filter(units == "").str.contains("[1-9]").any()
        self.units |= dict.fromkeys(units.filter(units != "").unique(maintain_order=True).head(20))
        if len(self._cells) <= _FEW_CELLS:
            self._cells.update(text.unique().head(_FEW_CELLS + 1))
        if len(self.units) > 1 and any(ratio(unit, self.unit or "") is None for unit in self._all):
            self.marks.clear()

    @property
    def _all(self) -> list[str]:
        return [""] * self._has_bare + list(self.units)

    @property
    def unit(self) -> str | None:
        """The unit to read the column in: an earlier run's, or else its first cell's."""
        for unit in (self.earlier_unit, "" if self._has_bare else None):
            if unit is not None and all(ratio(own, unit) for own in self.units):
                return unit
        return next(iter(self.units), None)

    def drop_if_labels(self) -> None:
        """Keep as text a few sizes that recur, such as `512 MB` and `2 GB`: they name series."""
        is_few = len(self._cells) <= min(_FEW_CELLS, self._count // 4)
        if len(self.units) > 1 and is_few and self.earlier_unit is None:
            self.marks.clear()

    def _see_spelled(self, text: pl.Series) -> pl.Series:
        bare = _bare(text)
        self.marks = {
            mark
            for mark in self.marks
            if bare.str.contains(f"{_pattern(mark)}|{_NOT_FINITE}").all()
        }
        return bare

    def shown_mark(self) -> str | None:
        """The decimal mark, where this column's own cells show it."""
        if len(self.marks) == 1:
            return min(self.marks)
        if self.marks and self.doubtful and self._hundreds and self._padded:
            # Fixed decimals would not give 987, and trimmed ones would not give 1,230.
            return "." if "," in self.doubtful else ","
        return None

    def parsed(self, text: pl.Series, mark: str) -> pl.Series:
        """The cells as numbers, under a mark that fits them all."""
        if self.whole:
            return text.cast(pl.Int64)
        if self.plain and mark == ".":
            return text.cast(pl.Float64)
        digits = _bare(text)
        grouping = f"[{_other(mark)}]|{_SPACES}"
        if digits.str.contains(grouping).any():
            digits = digits.str.replace_all(grouping, "")
        numbers = digits.str.replace(",", ".", literal=True).cast(pl.Float64)
        for unit in self.units.keys() - {self.unit}:
            rows = (_units(text) == unit).arg_true()
            scaled = numbers.gather(rows) * (ratio(unit, self.unit or "") or 1.0)
            numbers = numbers.scatter(rows, scaled.round_sig_figs(15))
        return numbers
