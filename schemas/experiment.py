"""An experiment file: the axes whose every combination is a scenario."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from cellwright.schemas.group import Group


class Change(Group):
    """An edit of one column of an input table, in the rows that `where` picks."""

    table: str
    column: str
    where: dict[str, str | list[str]] = Field(default_factory=dict)
    multiply: float | None = None
    add: float | None = None
    set: float | str | None = None

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if len(self.model_fields_set & {"multiply", "add", "set"}) != 1:
            raise ValueError("give exactly one of multiply, add and set")
        return self


class Samples(Group):
    """Each sample scales every part's demand by its own lognormal factor of mean 1."""

    count: int = Field(ge=1, le=10_000)
    spread: float = Field(default=0.1, gt=0, description="The factor's standard deviation.")
    seed: int = Field(default=0, ge=0)


class Experiment(Group):
    """The content of an experiment file."""

    settings: dict[str, Any] = Field(default_factory=dict)
    changes: dict[str, Change | list[Change] | None] = Field(default_factory=dict)
    demand: dict[str, Annotated[float, Field(gt=0)] | Change | list[Change]] = Field(default_factory=dict)
    samples: Samples | None = None
    seeds: list[Annotated[int, Field(ge=0)]] = Field(default_factory=list)
