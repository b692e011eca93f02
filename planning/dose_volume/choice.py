"""Which objective a case is planned under."""

from __future__ import annotations

from dataclasses import dataclass, replace

from planning.dose_volume.options import CLINICAL, LINEAR, PlanOptions
from planning.errors import InputError
from planning.model.goals.clinical import ClinicalObjective
from planning.model.goals.prescription import Prescription
from planning.model.patient.record import Patient

OWN = "own"


@dataclass(frozen=True)
class Choice:
    """The objective by name, the prescription as it applies under it, and what to tell the user."""

    name: str
    prescription: Prescription
    notes: tuple[str, ...] = ()

    @property
    def weights(self) -> ClinicalObjective:
        """Those of the clinical terms."""
        return self.prescription.clinical_objective or ClinicalObjective()


def chosen_objective(patient: Patient, prescription: Prescription, options: PlanOptions) -> Choice:
    """The clinical objective, unless the case cannot have it or the user asks for another."""
    has_key = prescription.clinical_objective is not None
    is_own = prescription.has_own_objective or bool(options.extra_terms)
    has_target = any(entry.is_target and entry.dose for entry in prescription.entries)
    other = OWN if is_own else LINEAR
    if options.objective == CLINICAL and options.asks_for_passes:
        raise InputError(
            "passes, use_2pass and the exact mode belong to the linear objective; leave them out, "
            "or leave out the clinical objective"
        )
    if options.objective == LINEAR or options.asks_for_passes:
        unused = ("The prescription's clinical_objective is not used by the linear method.",)
        return Choice(other, prescription, unused * has_key)
    if not (options.objective == CLINICAL or has_key):
        is_possible = has_target and patient.grid is not None
        return Choice(CLINICAL if is_possible and not is_own else other, prescription)
    if not has_target:
        raise InputError("the clinical objective needs a target with a `dose`; give one")
    own = [entry for entry in prescription.entries if entry.has_own_terms]
    if has_key or not own:
        return Choice(CLINICAL, prescription)
    entries = tuple(
        replace(entry, objective=None, w_under=None, w_over=None) if entry in own else entry
        for entry in prescription.entries
    )
    names = ", ".join(entry.name for entry in own)
    note = f"The clinical objective replaces the weights and terms of {names}."
    return Choice(CLINICAL, replace(prescription, entries=entries), (note,))
