"""Apply a prescription to a patient: match names, fill in what it leaves out, settle overlaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planning.errors import InputError, within
from planning.formats.containers.limits import FilePath
from planning.formats.patients.case_file import CaseFile
from planning.formats.patients.recognise import read_case_file
from planning.formats.prescriptions.files import given_prescription
from planning.model.names import (
    Label,
    check_distinct,
    find_name,
    fold,
    listing,
    match_name,
    suggest,
)
from planning.model.patient import Contour, Patient, labelled_voxels, looks_like_target
from planning.model.prescription import Prescription, StructurePrescription
from planning.model.structures import planned_structures
from planning.model.values import Indices

WHOLE = " (whole)"

Entries = list[StructurePrescription]


def read_patient(path: FilePath, rx: Any = None) -> tuple[Patient, Prescription]:
    """A patient who is ready to plan, with the prescription `rx` or else the case's own."""
    given = None if rx is None else given_prescription(rx)
    case = read_case_file(path)
    case.require_matrix()
    patient, prescription = prescribe(case, given)
    with within(path):
        planned_structures(patient, prescription)
    return patient, prescription


def prescribe(case: CaseFile, given: Prescription | None) -> tuple[Patient, Prescription]:
    """The patient with every contour that is asked for, and an entry that fits each exactly."""
    if given is not None:
        return _Matcher(case, given).matched(is_stored=False)
    if case.stored is None:
        raise InputError(
            f"{case.path} has no prescription; write one with "
            f"`dcplan init {case.path} --out prescription.yaml` and pass it with --rx"
        )
    return _Matcher(case, case.stored()).matched(is_stored=True)


def without_patient(prescription: Prescription) -> Prescription:
    """A prescription with its roles and doses filled in from what it says itself."""
    entries, notes = [], list(prescription.notes)
    for entry in prescription.entries:
        if prescription.target_dose is not None and looks_like_target(entry.name):
            entry = replace(entry, dose=prescription.target_dose)
        entries.append(_completed(entry, None, None, notes))
    return replace(prescription, entries=tuple(entries), notes=tuple(notes))


class _Matcher:
    """The steps from a case and a prescription as they were written to a pair that agree."""

    def __init__(self, case: CaseFile, prescription: Prescription) -> None:
        self.case, self.prescription = case, prescription
        self.patient, self.is_numbered = case.patient, case.is_numbered
        self.notes = list(prescription.notes)
        self.stored: Sequence[StructurePrescription] = ()

    def matched(self, is_stored: bool) -> tuple[Patient, Prescription]:
        asked = self.prescription
        if not is_stored:
            self.stored = self._stored_entries()
        if asked.is_protocol and self.is_numbered:
            self._name_labels()
        entries = self._placed()
        if asked.target_dose is not None:
            entries = self._with_protocol_dose(entries, asked.target_dose)
        entries = [
            _completed(each, self.patient[each.name].is_target, self._stored_for(each), self.notes)
            for each in entries
        ]
        self._settle_overlaps(entries)
        has_roles = any(contour.is_target is not None for contour in self.patient.contours)
        entries = self._without_empty(entries, is_lenient=is_stored and has_roles)
        self._note_unnamed(entries)
        patient = self.patient.noting(*self.notes).over(asked.fractions)
        return patient, Prescription(tuple(entries), asked.source, asked.fractions, asked.notes)

    def _has(self, name: str) -> bool:
        return find_name(name, self.patient.names) is not None

    def _add(self, name: str, voxels: Indices, label: Label | None = None) -> Contour:
        self.patient = self.patient.adding(
            [Contour(name, name if label is None else label, voxels)]
        )
        return self.patient.contours[-1]

    def _stored_entries(self) -> Sequence[StructurePrescription]:
        """The case's own prescription, if it is needed for labels, roles or doses."""
        incomplete = any(
            (self.is_numbered and each.label is None and each.definition is None)
            or (each.dose is None and each.is_target is not False)
            for each in self.prescription.entries
        )
        if self.case.stored is None or not incomplete:
            return ()
        try:
            stored = self.case.stored()
        except InputError as error:
            self.notes.append(f"The case's own prescription could not be consulted: {error}.")
            return ()
        if stored.target_dose is None:
            return stored.entries
        targets = filter(looks_like_target, self.patient.names)
        return [StructurePrescription(n, is_target=True, dose=stored.target_dose) for n in targets]

    def _stored_for(self, entry: StructurePrescription) -> StructurePrescription | None:
        if self.is_numbered:
            return next((each for each in self.stored if each.label == entry.label), None)
        return next((each for each in self.stored if fold(each.name) == fold(entry.name)), None)

    def _name_labels(self) -> None:
        """A protocol knows only names, so take them from the case's own prescription."""
        labelled = [entry for entry in self.stored if entry.label is not None]
        if not labelled:
            raise InputError(
                f"{self.prescription.source} names structures, but those of {self.case.path} are "
                "only numbered; give the case a prescription with their names and labels"
            )
        for entry in labelled:
            self._labelled(entry)
        self.is_numbered = False

    def _placed(self) -> Entries:
        """The entries, under the names and labels of the patient's contours."""
        asked, entries, absent = self.prescription, dict[str, StructurePrescription](), []
        for entry in sorted(asked.entries, key=lambda each: each.definition is not None):
            if asked.is_protocol and entry.definition is None and not self._has(entry.name):
                absent.append(entry)
                continue
            contour = self._contour_for(entry)
            if contour.name in entries:
                raise InputError(
                    f"{entry.where}: {contour.name} is listed twice; merge the entries"
                )
            entries[contour.name] = replace(entry, name=contour.name, label=contour.label)
        if absent and not entries:
            match_name(absent[0].name, self.patient.names, asked.source)
        for entry in absent:
            near = suggest(entry.name, (n for n in self.patient.names if n not in entries))
            hint = f" ({near})" if near.startswith("did") else ""
            goals = "; ".join(goal.text for goal in entry.goals)
            self.notes.append(f"Not applied, as the patient has no {entry.name}{hint}: {goals}.")
        return list(entries.values())

    def _contour_for(self, entry: StructurePrescription) -> Contour:
        patient, name, where = self.patient, entry.name, entry.where
        if entry.definition is not None and not self._has(name):
            self.patient = patient.deriving(name, entry.definition, where)
            return self.patient.contours[-1]
        if entry.definition is not None and not self.prescription.is_protocol:
            raise InputError(f"{where}: the case has a {name} already; use another name")
        if self.is_numbered:
            return self._labelled(entry)
        if not self._has(name):
            wholes = {c.name + WHOLE: c for c in patient.contours if c.overlap_priority is not None}
            if whole := find_name(name, wholes):
                return self._add(whole, wholes[whole].voxels)
            if patient.voxel_labels is not None and isinstance(entry.label, str):
                name = entry.label
        return patient[match_name(name, patient.names, where)]

    def _labelled(self, entry: StructurePrescription) -> Contour:
        labels = np.asarray(self.patient.voxel_labels)
        label, name, where = entry.label, entry.name, entry.where
        known = {each.name: each.label for each in self.stored if each.label is not None}
        if label is None and known:
            name = match_name(name, known, where)
            label = known[name]
        if label is None:
            present = listing(np.unique(labels).tolist())
            raise InputError(f"{where}: it needs a `label`; the voxel labels are {present}")
        with within(where):
            voxels = labelled_voxels(label, labels)
            label = labels[voxels[0]].item()
            check_distinct(name, label, self.patient.contours)
        return self._add(name, voxels, label)

    def _with_protocol_dose(self, entries: Entries, dose: float) -> Entries:
        """Give the dose to the planning targets, and the usual light penalty to the body."""
        targets = list(filter(looks_like_target, self.patient.names))
        planned = [name for name in targets if fold(name) == "ptv"] or [
            name for name in targets if fold(name).startswith("ptv")
        ]
        if not (planned := planned or targets):
            raise InputError(f"{self.case.path} has no PTV for the protocol's dose of {dose:g} Gy")
        self.notes.append(f"The protocol's {dose:g} Gy is prescribed to {', '.join(planned)}.")
        named = {entry.name for entry in entries}
        unnamed = [
            StructurePrescription(c.name, str(self.case.path), c.label)
            for c in self.patient.contours
            if c.name not in named and (c.name in planned or fold(c.name) in ("body", "external"))
        ]
        return [
            replace(each, is_target=True, dose=dose, objective=None if each.name in planned else ())
            if each.name in targets
            else replace(each, is_target=False)
            for each in entries + unnamed
        ]

    def _settle_overlaps(self, entries: Entries) -> None:
        """matRad's rule: a structure loses voxels to those of a lower number that the plan uses."""
        active = [(entry, self.patient[entry.name]) for entry in entries if entry.is_active]
        ranks = {c: c.overlap_priority for _, c in active if c.overlap_priority is not None}
        for entry, contour in (pair for pair in active if pair[1] in ranks):
            whole = kept = contour.voxels
            winners = []
            for other, rank in ranks.items():
                if rank < ranks[contour] and (lost := np.isin(kept, other.voxels)).any():
                    kept = kept[~lost]
                    winners.append(other.name)
            if not winners:
                continue
            cropped = replace(contour, voxels=kept, whole_voxels=whole)
            contours = tuple(cropped if c is contour else c for c in self.patient.contours)
            self.patient, name = replace(self.patient, contours=contours), entry.name
            note = (
                f"By overlap priority, {name} gives {len(whole) - len(kept):,} of its "
                f"{len(whole):,} voxels to {', '.join(winners)}"
            )
            if entry.goals:
                if not self._has(name + WHOLE):
                    self._add(name + WHOLE, whole)
                note += f"; its goals are on the rest, and '{name}{WHOLE}' is the whole contour"
            self.notes.append(f"{note}.")

    def _without_empty(self, entries: Entries, is_lenient: bool) -> Entries:
        """Remove structures without voxels. Only a stored objective may go with one."""
        empty = [contour.name for contour in self.patient.contours if not contour.voxels.size]
        for entry in entries:
            is_needed = entry.goals or entry.is_target or not is_lenient
            if entry.name in empty and entry.is_active and is_needed:
                raise InputError(
                    f"{entry.where}: {entry.name} has no voxels of its own on the dose grid; "
                    "take it out of the prescription, or compute the dose on a finer grid"
                )
        if empty:
            self.notes.append(f"Left out, with no voxels on the dose grid: {', '.join(empty)}.")
        contours = tuple(contour for contour in self.patient.contours if contour.voxels.size)
        self.patient = replace(self.patient, contours=contours)
        return [entry for entry in entries if entry.name not in empty]

    def _note_unnamed(self, entries: Entries) -> None:
        named = {entry.name for entry in entries}
        if unnamed := [n for n in self.patient.names if n not in named and not n.endswith(WHOLE)]:
            self.notes.append(f"Only reported, with no objective or goal: {', '.join(unnamed)}.")
        if self.is_numbered:
            labels = np.unique(np.asarray(self.patient.voxel_labels)).tolist()
            if unused := sorted(set(labels) - {entry.label for entry in entries}):
                self.notes.append(f"No structure has these voxel labels: {listing(unused)}.")


def _completed(
    entry: StructurePrescription,
    role: bool | None,
    stored: StructurePrescription | None,
    notes: list[str],
) -> StructurePrescription:
    """Decide whether a structure is a target, and its dose, where its entry does not say."""
    name, is_target, dose = entry.name, entry.is_target, entry.dose
    if role is None and stored is not None:
        role = stored.is_target
    floors = [goal.dose for goal in entry.goals if not goal.metric.caps_dose(goal.upper)]
    if is_target is None:
        if dose and role is False:
            raise InputError(
                f"{entry.where}: {name} is an organ but has a prescribed dose; "
                "write a limit as a goal, or set is_target"
            )
        is_target = bool(dose or (floors if role is None else role))
    if not is_target:
        if dose:
            notes.append(f"{name} is not a target, so its dose is not used.")
        dose = None
    elif dose is None and stored is not None and stored.dose is not None:
        dose = stored.dose
        notes.append(f"{name} keeps the case's prescribed dose of {dose:g} Gy.")
    elif dose is None and entry.objective is None:
        dose = max((floor.value for floor in floors if not floor.relative), default=None)
        if dose is None:
            raise InputError(f"{entry.where}: the target {name} needs a prescribed `dose`")
        notes.append(f"{name} has no prescribed dose; its goals' {dose:g} Gy is used.")
    return replace(entry, is_target=is_target, dose=dose)
