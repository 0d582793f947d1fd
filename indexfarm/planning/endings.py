"""What the end of an index means for those that are built on it."""

from dataclasses import dataclass
from datetime import date

from indexfarm.methods.checks.catalogue import Check, Finding


@dataclass(frozen=True, order=True)
class EndedInput:
    """An index beneath another, whose last level the other has reached."""

    end_date: date
    id: str

    def __str__(self) -> str:
        return f"{self.id}, which ended on {self.end_date}"

    def finding(self, index_id: str, day: date) -> Finding:
        message = (
            f"{index_id} stops on {day}: it is built on {self}. "
            f"Replace that by a dated change or a substitute decision, or give {index_id} an end_date"
        )
        return Finding(day, Check.STALLED, message, "levels", self.id)
