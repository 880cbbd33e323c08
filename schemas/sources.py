"""Settings that say how a user's files are to be read."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from cellwright.schemas.group import Group

Values = dict[str, str | list[str | None] | None]


class Reading(Group):
    """Forms that a file alone cannot settle."""

    encoding: str | None = Field(
        default=None, description="The code page of text files that are not Unicode, such as `cp1251`."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where a file's own numbers leave it open, as 1,250 does."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read a date such as 03/04/26. Default: as each file's dates show."
    )
    ignore: list[str] = Field(
        default=[], description="Files, sheets and headers that hold nothing for the plant, and need no warning."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError("name a code page such as cp1252, cp1251 or cp949") from None
        return name


class Filtered(Group):
    """A choice of rows, by header and value. Null stands for a blank cell."""

    where: Values = Field(default={}, description="Keep only rows that have one of these values under each header.")
    exclude: Values = Field(default={}, description="Leave out rows that have one of these values under a header.")


class ColumnSource(Filtered):
    """How to read one column. It is blank in the rows that its own filter leaves out."""

    column: str | None = Field(default=None, description="Its header or its letter. Default: found by its name.")
    value: str | None = Field(default=None, description="One value for every row, in place of a column.")
    unit: str | None = Field(
        default=None,
        description="A unit (`hours`, `mm`), a rate (`pieces/hour`), or the header of a column that holds either.",
    )
    per: str | None = Field(
        default=None, description="The pieces that a time is for: a number, or the header of a column of them."
    )
    prefix: str | None = Field(
        default=None, description="The header of a column whose cell goes before each name, to tell equal names apart."
    )
    replace: dict[str, str | None] = Field(
        default={}, description="What codes stand for, in this column and in its `unit` and `per` columns."
    )


class Source(Reading, Filtered):
    """Where one table is, and how to read it. `encoding`, `decimal` and `date_order` override `reading`."""

    file: str | None = Field(default=None, description="The file, within the plant's folder.")
    sheet: str | None = Field(default=None, description="The sheet of a workbook, or the table of a DuckDB file.")
    database: str | None = Field(
        default=None, description="The name of the environment variable that holds the URL of a database."
    )
    query: str | None = Field(default=None, description="The SELECT that gives the table from that database.")
    timeout: float = Field(default=300, gt=0, le=86_400, description="The seconds that the query may take.")
    range: str | None = Field(default=None, description="The cells, header included, such as `B10:I31` or `B10:I`.")
    columns: dict[str, str | ColumnSource | None] = Field(
        default={}, description="For each of our columns: your header, how to read it, or null to go without it."
    )
    fill_down: bool = Field(
        default=False, description="A blank in the table's first name column repeats the one above."
    )
    alternatives: str | None = Field(
        default=None, description="What separates several machines or tools in a cell; empty to keep cells whole."
    )
    down: str | None = Field(default=None, description="The table is a matrix, and its rows are this column's names.")
    cells: str | None = Field(
        default=None, description="The column that the cells of a matrix, or the steps of a wide routing, hold."
    )
    variant: str | list[str] = Field(
        default=[],
        description="The version to use of a routing or bill: names, `first` or `last`; `all` keeps every routing.",
    )
    batch_sizes: Literal["of_parts", "of_steps"] | None = Field(
        default=None, description="Whose the batch sizes beside steps are. Default: the steps', where they differ."
    )
    same_step: Literal["alternatives", "sequence"] | None = Field(
        default=None, description="Whether one or all are done of the operations that share a step's number."
    )
    unconfirmed: bool = Field(
        default=False, description="Marks an entry that `check` guessed. It is warned of until this is removed."
    )

    @field_validator("database")
    @classmethod
    def _name_of_a_variable(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Za-z_]\w*", name):
            raise ValueError("put the URL into an environment variable, and write only its name here, such as ERP_URL")
        return name

    @model_validator(mode="after")
    def _in_one_place(self) -> Self:
        if bool(self.database) != bool(self.query):
            raise ValueError("give both `database` and `query`")
        if self.query and (self.file or self.sheet):
            raise ValueError("give either `query`, or `file` and `sheet`")
        return self
