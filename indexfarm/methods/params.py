"""Typed parameters for a step. In a plan, and in `Work.params`, they are plain JSON."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from indexfarm.methods.steps import Work


class Params(BaseModel):
    """Declare a step's parameters as the fields of a subclass.

    The planner passes `params=Mine(...).to_json()`, and the step reads `Mine.of(work)`. A field
    keeps only what its declared type has, so a `Limits` field may be given a definition's `checks`.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @classmethod
    def of(cls, work: Work) -> Self:
        """Parameters that the class does not declare are passed over, so a base class reads its own part."""
        return cls.model_validate(work.params)
