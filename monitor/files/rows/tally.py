"""The count of rows that gave no tick, and what to tell the user about the unreadable ones."""

import re
from collections import Counter

from monitor.errors import InputError

_FEW = 2
_FEW_SHARE = 0.02
_TOO_LARGE_A_SHARE = 0.25
_ENOUGH_TO_JUDGE = 1000
_LIKE_A_CODE = re.compile(r"[^\W\d]{1,12}|[*/#_!]{1,3}")


class Tally:
    def __init__(self, may_skip: bool) -> None:
        self.may_skip = may_skip
        self.passed_over = Counter[str]()
        self.good = 0
        self.first_fault = ""
        self.first_code = ""

    @property
    def is_failing(self) -> bool:
        return bool(self.first_fault) and not self.may_skip

    def refuse(self, fault: str, code: str = "", count: int = 1) -> None:
        """Count unreadable rows. `code` is the value that could not be read, if that is the only fault."""
        if not self.first_fault:
            self.first_fault = fault
            self.first_code = code
        self.passed_over["unreadable"] += count
        if self.is_failing and self.passed_over["unreadable"] > _ENOUGH_TO_JUDGE and not self._are_few():
            self.finish()

    def _share(self) -> float:
        return self.passed_over["unreadable"] / max(self.passed_over["unreadable"] + self.good, 1)

    def _are_few(self) -> bool:
        return self.passed_over["unreadable"] <= _FEW or self._share() <= _FEW_SHARE

    def _how_many(self) -> str:
        return f"{self.passed_over['unreadable']:,} rows cannot be read, {self._share():.0%} of those seen"

    def finish(self) -> None:
        """Raise an error with advice, unless all rows were readable or the bad ones may be skipped."""
        if not self.first_fault or (self.may_skip and (self._are_few() or self._share() <= _TOO_LARGE_A_SHARE)):
            return
        advice = "Mend it, or pass over such rows with --skip-bad-rows"
        if not self._are_few():
            advice = f"{self._how_many()}, which is too many to pass over" if self.may_skip else self._how_many()
            advice += "; check the layout and the columns"
        if _LIKE_A_CODE.fullmatch(self.first_code):
            advice += f". If it stands for no value, add --gap-code {self.first_code!r}"
        raise InputError(f"{self.first_fault}. {advice}")

    def warnings(self) -> list[str]:
        return [] if self._are_few() else [f"{self._how_many()}, and were passed over; the rest may be misread too."]
