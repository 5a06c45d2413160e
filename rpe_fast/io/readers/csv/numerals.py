"""Numbers as people write them: either decimal mark, grouped digits, and a sign for their unit."""

from dataclasses import dataclass, field

import polars as pl

from rpe_fast.columns.values import TYPOGRAPHIC

MARKS = (".", ",")
_UNIT = r"[%$€£¥]|\s[A-Za-z°µ/]{1,5}$"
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
    text = text.str.replace(_UNIT, "").str.strip_chars().str.replace_many(TYPOGRAPHIC)
    return text.str.replace(r"^\((.*)\)$", "-${1}").str.replace("∞", "inf", literal=True)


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
    units: set[str] = field(default_factory=set)
    _hundreds: bool = False
    _padded: bool = False

    def see(self, text: pl.Series) -> None:
        """Take in more cells, none of them null."""
        if not self.marks or text.is_empty():
            return
        if self.plain and text.cast(pl.Float64, strict=False).has_nulls():
            self.plain = False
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

    def _see_spelled(self, text: pl.Series) -> pl.Series:
        self.units.update(text.str.extract(_UNIT, 0).drop_nulls().unique().head(2))
        bare = _bare(text)
        self.marks = {
            mark
            for mark in self.marks
            if len(self.units) < 2 and bare.str.contains(f"{_pattern(mark)}|{_NOT_FINITE}").all()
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
        digits, grouping = _bare(text), f"[{_other(mark)}]|{_SPACES}"
        if digits.str.contains(grouping).any():
            digits = digits.str.replace_all(grouping, "")
        return digits.str.replace(",", ".", literal=True).cast(pl.Float64)
