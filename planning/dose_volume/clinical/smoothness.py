"""The steps in fluence between neighbouring beamlets."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from planning.model.patient.geometry import BeamSet
from planning.model.patient.record import Patient

# Steps in fluence are measured over this many mm, whatever the width of the beamlets.
_STEP_LENGTH = 10.0


def why_not_smoothed(patient: Patient) -> str:
    """The reason why a case's beamlets have no neighbours, or "" if they have."""
    beamlets = patient.beamlets
    if beamlets is None or beamlets.positions is None:
        return "the case does not give the beamlets' positions"
    places = np.column_stack([beamlets.beam, beamlets.positions.round(2) + 0.0])
    if len(np.unique(places, axis=0)) < len(places):
        return "several beamlets share a position, as spots of different energies do"
    return ""


def fluence_steps(beamlets: BeamSet) -> sparse.csr_array:
    """A row for each beamlet and the next one across or up: the slope of the fluence there."""
    assert beamlets.positions is not None
    places, parts = beamlets.positions.round(2), []
    for along, other in (places.T, places.T[::-1]):
        order = np.lexsort((along, other, beamlets.beam))
        is_pair = (np.diff(beamlets.beam[order]) == 0) & (np.diff(other[order]) == 0)
        slopes = _STEP_LENGTH / np.diff(along[order])[is_pair]
        columns = np.column_stack([order[:-1], order[1:]])[is_pair]
        entries = np.outer(slopes, [-1, 1]).ravel(), columns.ravel(), 2 * np.arange(len(slopes) + 1)
        parts.append(sparse.csr_array(entries, shape=(len(slopes), len(order))))
    return sparse.vstack(parts, format="csr")
