"""Turns the log's guesses and questions into YAML for plant.yaml. Nothing is proposed that was not tried."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl
import yaml

from cellwright.intake.draft import Draft
from cellwright.intake.findings import BLANK, Proposal
from cellwright.intake.grid import ROW
from cellwright.intake.text import key, shown
from cellwright.schemas.measures import figure
from cellwright.schemas.settings import Settings

# Reads the plant again with these settings in place of its own.
Attempt = Callable[[Mapping[str, Any]], Draft | None]

# One cure may uncover the need for another; this many are followed.
_ROUNDS = 4
# The answers to a question that are tried, and the rows that are shown of each reading.
_ANSWERS, _ROWS = 6, 3


def tried_advice(draft: Draft, attempt: Attempt) -> str | None:
    """Settings with which the draft's sheets load, and as comments their first rows. None if there is no advice.

    Where the user must choose, every answer that loads is given, and all are commented out.
    """
    guesses, questions, trial = list(draft.log.guesses), list(draft.log.questions), None
    if not guesses and not questions:
        return None
    for _ in range(_ROUNDS):
        trial = attempt(_settings(draft.settings, _assumed(guesses, questions)))
        more_guesses = [guess for guess in trial.log.guesses if guess not in guesses] if trial else []
        more_questions = [question for question in trial.log.questions if question not in questions] if trial else []
        if not (more_guesses or more_questions):
            break
        # A guess that rests on an answer belongs to that answer alone.
        answered = {answer.place for question in questions for answer in question if answer.table}
        guesses += [guess for guess in more_guesses if guess.place not in answered]
        questions += more_questions
    blanks = {guess.place for guess in guesses if _has_blank(guess)}
    guesses = [
        kept
        for guess in guesses
        if (kept := guess if guess.place in blanks or _loads(trial, guess) else _blanked(guess))
    ]
    if questions and (answers := _answers(draft.settings, guesses, questions, attempt)):
        return "# Choose the reading that is right, and remove the first # from its lines.\n" + "".join(answers)
    return _block(draft.settings, guesses, trial) if guesses else None


def _assumed(guesses: Sequence[Proposal], questions: Sequence[Sequence[Proposal]]) -> list[Proposal]:
    """What a trial takes for granted: the complete guesses, and the first answer to each question."""
    blanks = {guess.place for guess in guesses if _has_blank(guess)}
    return [*(guess for guess in guesses if guess.place not in blanks), *(question[0] for question in questions)]


def _answers(
    settings: Settings, guesses: Sequence[Proposal], questions: Sequence[Sequence[Proposal]], attempt: Attempt
) -> list[str]:
    """A commented block for each answer to the first question with which its sheet loads."""
    blocks = []
    for answer in questions[0][:_ANSWERS]:
        trial = attempt(_settings(settings, [*_assumed(guesses, questions[1:]), answer]))
        if _loads(trial, answer):
            lines = _block(settings, [*guesses, answer], trial, chosen=answer).splitlines()
            blocks.append("\n" + "".join(f"#{line}\n" for line in lines))
    return blocks


def _has_blank(proposal: Proposal) -> bool:
    return BLANK in proposal.keys.get("columns", {}).values()


def _blanked(guess: Proposal) -> Proposal | None:
    """A guess that failed, with a blank for each of its headers. None if it guessed no header."""
    columns = dict.fromkeys(guess.keys.get("columns", ()), BLANK)
    return Proposal(guess.place, guess.table, {**guess.keys, "columns": columns}, guess.entry) if columns else None


def _first_rows(trial: Draft | None, proposal: Proposal) -> list[tuple[str, pl.DataFrame]]:
    """(table, first rows) for what the trial read from the proposal's sheet."""
    portions = (p for p in trial.portions if p.place == proposal.place and not p.is_carried) if trial else ()
    return [(portion.table.removeprefix("input."), portion.frame.head(_ROWS).drop(ROW)) for portion in portions]


def _loads(trial: Draft | None, proposal: Proposal) -> bool:
    """Whether the trial read the proposal's sheet, and found no problem in it."""
    place = proposal.place
    faulty = trial is None or any((p.file, p.sheet) == (place.file, place.sheet) for p in trial.log.problems)
    return not faulty and bool(_first_rows(trial, proposal))


def _settings(settings: Settings, proposals: Sequence[Proposal], chosen: Proposal | None = None) -> dict[str, Any]:
    """The whole of `reading` and of `sources`, as far as the proposals touch them, with their keys added.

    An entry of `sources` is marked as unconfirmed, unless it only has the answer that the user has `chosen`.
    """
    written, result = settings.model_dump(exclude_unset=True), dict[str, Any]()
    for proposal in proposals:
        group = "reading" if proposal.table is None else "sources"
        entry = result.setdefault(group, copy.deepcopy(written.get(group, {})))
        if proposal.table is not None:
            name = next((name for name in entry if key(name) == key(proposal.table)), proposal.table)
            entry = entry.setdefault(name, {})
            entry = entry[proposal.entry] if isinstance(entry, list) else entry
        for name, value in proposal.keys.items():
            entry[name] = _columns(entry.get(name, {}), value) if name == "columns" else value
        if proposal.table is not None and proposal is not chosen:
            entry["unconfirmed"] = True
    return result


def _columns(written: Mapping[str, Any], proposed: Mapping[str, Any]) -> dict[str, Any]:
    """The columns as written, with those proposed. What is written of a column's unit or filter stays."""
    columns = dict(written)
    for name, value in proposed.items():
        keeps = isinstance(columns.get(name), dict) and value is not None
        columns[name] = columns[name] | (value if isinstance(value, dict) else {"column": value}) if keeps else value
    return columns


def _block(
    settings: Settings, proposals: Sequence[Proposal], trial: Draft | None, chosen: Proposal | None = None
) -> str:
    text = yaml.safe_dump(_settings(settings, proposals, chosen), allow_unicode=True, sort_keys=False)
    blanks = {proposal.place for proposal in proposals if _has_blank(proposal)}
    for proposal in {proposal.place: proposal for proposal in proposals if proposal.place not in blanks}.values():
        for table, rows in _first_rows(trial, proposal):
            text += f"# {table} then begins:\n" + "".join(f"#   {line}\n" for line in _aligned(rows))
    return text + f"# Put your own header in place of {BLANK}.\n" * bool(blanks)


def _aligned(rows: pl.DataFrame) -> list[str]:
    cells = [["" if v is None else shown(v) if isinstance(v, str) else figure(v) for v in row] for row in rows.rows()]
    widths = [max(map(len, column)) for column in zip(rows.columns, *cells, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in (rows.columns, *cells)]
