"""Prescriptions as spreadsheets: a header, then one row for each goal or structure."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from planning.errors import InputError, within
from planning.formats.containers.tables import Row
from planning.model.goals.metrics import Goal
from planning.model.goals.parser import parse_goal
from planning.model.goals.prescription import Prescription, StructurePrescription
from planning.model.goals.schema import SETTINGS, ranked, to_fractions, to_name
from planning.model.names import brief, fold

_HEADINGS = {
    "name": "structure structures name structurename structureid roi roiname organ voi contour",
    "label": "label voxellabel",
    "is_target": "istarget target type role kind structuretype",
    "dose": "dose prescription prescribed prescribeddose prescriptiondose targetdose rx rxdose",
    "goal": "goal goals constraint constraints objective criterion criteria clinicalgoal",
    "metric": "metric dvhmetric dvhobjective parameter",
    "relation": "operator op relation comparator comparison direction sign",
    "limit": "limit value bound threshold evaluator",
    "unit": "unit units",
    "priority": "priority",
    "hard": "hard ishard mandatory",
    "w_under": "wunder",
    "w_over": "wover",
    "fractions": "fractions numberoffractions",
    "definition": "definition",
    "remark": "comment comments note notes remark remarks description source reference endpoint",
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words.split()}
_UNIT = re.compile(r"(?:[(\[]|\s|_)(?:in )?(c?gy|%|cc)[)\]]?$", re.IGNORECASE)
_CLINICAL_HEADING = re.compile(r"dose|max|min|mean|vol|limit|goal|weight|prior|hard|^[dv]\d")
_CLINICAL_CELL = re.compile(r"[<>≤≥]|\d\s*(c?gy|%|cc)", re.IGNORECASE)
_GOAL_SEPARATOR = re.compile(r"\n|[;,]\s*(?=[dvcm])(?![^(]*\))", re.IGNORECASE)
_NOTHING = {"", "-", "–", "—", "n/a", "na", "nan", "none", "null"}


@dataclass(frozen=True)
class _Column:
    title: str
    role: str | None
    unit: str

    @classmethod
    def titled(cls, title: str) -> _Column:
        unit = _UNIT.search(title)
        word = re.sub(r"\W", "", fold(title[: unit.start()] if unit else title))
        role = "goal" if _ROLES.get(word.rstrip("0123456789")) == "goal" else _ROLES.get(word)
        return cls(title, role, unit[1] if unit else "")


def is_header_line(line: str) -> bool:
    """Whether a line of text is the header of a goal table, whatever its delimiter."""
    return ":" not in line and _is_header(re.split(r"[,;\t|]", line[:2000].replace('"', "")))


def _is_header(cells: list[str]) -> bool:
    roles = {_Column.titled(cell.strip()).role for cell in cells}
    return "name" in roles and bool(roles - {"name", "remark", None})


def read_goal_table(sheets: dict[str, list[Row]], source: str) -> Prescription:
    """The prescription on the one sheet that has a goal table."""
    found = {
        sheet: rows for sheet, rows in sheets.items() if any(_is_header(r.cells) for r in rows)
    }
    if not found:
        raise InputError(
            f"{source} has no header row; it needs the columns 'structure' and 'goal', "
            "and may have 'label', 'is_target', 'dose' and 'priority'"
        )
    if len(found) > 1:
        raise InputError(
            f"{source} has goals on several sheets ({', '.join(found)}); hide or remove all but one"
        )
    entries: dict[str, StructurePrescription] = {}
    notes: list[str] = []
    name, fractions = "", None
    for where, cells, texts in _records(next(iter(found.values())), notes):
        name = cells.get("name", name)  # Merged cells leave it blank below their first row.
        name = re.sub(r"^'(?=[=+@-])", "", name)  # How CSV files keep a name from being a formula.
        entry = entries.get(fold(to_name(name, where))) or StructurePrescription(name, where)
        goals = (*entry.goals, *_goals(cells, texts, where))
        given = {k: read(cells[k], f"{where}, {k}") for k, read in SETTINGS.items() if k in cells}
        for key, value in given.items():
            if getattr(entry, key) not in (None, value):
                raise InputError(f"{where}: {name} has another {key} in an earlier row; keep one")
        entries[fold(name)] = replace(entry, goals=goals, **given)
        if "fractions" in cells:
            earlier, fractions = fractions, to_fractions(cells["fractions"], f"{where}, fractions")
            if earlier not in (None, fractions):
                raise InputError(f"{where}: an earlier row has {earlier} fractions")
    if not entries:
        raise InputError(f"{source} has a header but no structures below it")
    return Prescription(tuple(entries.values()), source, fractions, tuple(notes))


def _records(rows: list[Row], notes: list[str]) -> Iterator[tuple[str, dict[str, str], list[str]]]:
    """For each row below a header: its place, its filled cells by role, and its goal cells."""
    columns: list[_Column] = []
    for row in rows:
        if _is_header(row.cells):
            columns = _columns(row)
        elif not columns:
            if any(_is_goal(cell) for cell in row.cells):
                raise InputError(f"{row.where} has a goal above the header; move it below")
        elif not (row.cells[0].startswith("#") and not any(map(_is_goal, row.cells[1:]))):
            cells, goals = _sorted_cells(row, columns, notes)
            if cells or goals:
                yield row.where, cells, goals


def _columns(header: Row) -> list[_Column]:
    columns = [_Column.titled(title) for title in header.cells]
    roles = [column.role for column in columns]
    for role in set(roles) - {"goal", "remark", None}:
        if roles.count(role) > 1:
            titles = " and ".join(repr(c.title) for c in columns if c.role == role)
            raise InputError(f"{header.where}: the columns {titles} mean the same; keep one")
    if "metric" in roles and "relation" in roles and not {"limit", "goal"} & set(roles):
        return [_Column(c.title, "limit", c.unit) if c.role == "dose" else c for c in columns]
    return columns


def _sorted_cells(
    row: Row, columns: list[_Column], notes: list[str]
) -> tuple[dict[str, str], list[str]]:
    if any(row.cells[len(columns) :]):
        raise InputError(
            f"{row.where} has more cells than the header; put quotes round text with a comma in it"
        )
    cells, goals = {}, []
    for column, cell in zip(columns, row.cells, strict=False):
        if (
            not cell
            or column.role == "remark"
            or (column.role != "name" and fold(cell) in _NOTHING)
        ):
            continue
        if column.role is None:
            _pass_over(column, cell, row.where, notes)
            continue
        if column.unit and cell[-1].isdigit() and column.role in ("dose", "goal", "limit"):
            cell = f"{cell} {column.unit}"
        if column.role == "goal":
            goals.append(cell)
        else:
            cells[column.role] = cell
    return cells, goals


def _pass_over(column: _Column, cell: str, where: str, notes: list[str]) -> None:
    """Leave out a cell of an unknown column, unless it may be part of a goal."""
    if _CLINICAL_HEADING.search(fold(column.title)) or _CLINICAL_CELL.search(cell):
        raise InputError(
            f"{where}: {brief(cell)} may be part of a goal, but its column {brief(column.title)} "
            "is not known; write whole goals under 'goal', or call the column 'comment'"
        )
    note = f"The prescription's column {brief(column.title)} is not used."
    if column.title and note not in notes:
        notes.append(note)


def _is_goal(text: str) -> bool:
    try:
        parse_goal(text)
    except InputError:
        return False
    return True


def _goals(cells: dict[str, str], whole: list[str], where: str) -> list[Goal]:
    if any(role in cells for role in ("metric", "relation", "limit")):
        # The goal is spread over columns, where one headed 'goal' holds the part that is left.
        metric = [cells["metric"]] if "metric" in cells else whole[:1]
        rest = whole if "metric" in cells else whole[1:]
        parts = [*metric, cells.get("relation", ""), cells.get("limit", ""), *rest]
        whole = [" ".join(part for part in parts if part)]
    texts = [text.strip(" ;") for cell in whole for text in _GOAL_SEPARATOR.split(cell)]
    unit = cells.get("unit", "")
    if unit and "dose" in cells and cells["dose"][-1].isdigit() and fold(unit).endswith("gy"):
        cells["dose"] += f" {unit}"
    with within(where):
        goals = [parse_goal(f"{t} {unit}" if unit and t[-1].isdigit() else t) for t in texts if t]
    return [ranked(goal, cells.get("priority"), cells.get("hard"), where) for goal in goals]
