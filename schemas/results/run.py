"""The tables that describe a run itself."""

from typing import Literal, get_args

from cellwright.schemas.table import Column, Table, label

Status = Literal["optimal", "feasible", "computed", "given", "skipped", "infeasible", "unsolved"]
StoppedBy = Literal["proof", "moves", "nodes", "time_limit", "solver_error"]
NoteKind = Literal["default", "reading", "warning", "advice"]

_STAGE = label("stage", "The stage.")

TABLES = (
    Table(
        "stages",
        "How each stage went, in the order of running.",
        (
            _STAGE,
            Column("round", "integer", "0, or the round of joint improvement.", required=True),
            label("method", "The method that found the result.", required=False),
            Column("status", "text", "`optimal` means proven.", required=True, choices=get_args(Status)),
            Column("objective", "number", "As the evaluator recomputed it, summed over periods.", least=None),
            Column("bound", "number", "No result can be better than this.", least=None),
            Column("stopped_by", "text", "What ended the solve.", choices=get_args(StoppedBy)),
            Column("seconds", "number", "Wall time.", required=True),
            Column("cached", "flag", "Whether an earlier run's result was reused.", required=True),
            label("note", "A remark, or why the stage was skipped.", required=False),
        ),
        key=(),
    ),
    Table(
        "assumptions",
        "Each default used, how the input was read, and warnings and advice.",
        (
            _STAGE,
            Column("kind", "text", "What sort of note it is.", required=True, choices=get_args(NoteKind)),
            label("subject", "The setting, table or column concerned."),
            label("note", "What was assumed."),
        ),
        key=(),
    ),
    Table(
        "violations",
        "The limits that an infeasible plant or given plan breaks.",
        (
            label("limit", "The kind of limit."),
            label("where", "The machine, period or place."),
            Column("amount", "number", "By how much.", least=None),
            label("cure", "What is lacking, and the smallest change that cures it."),
        ),
        key=(),
    ),
    Table(
        "changes",
        "What a replan proposes to change in the standing design.",
        (
            Column("action", "text", "The kind of change.", True, choices=("buy", "move", "retool", "reroute")),
            label("subject", "The unit or part."),
            label("detail", "What to do."),
            Column("cost", "number", "What it costs, once.", required=True, measure="money"),
            Column("saving", "number", "What it saves within the horizon; null where demand forces it.", least=None),
        ),
        key=("action", "subject"),
    ),
)
