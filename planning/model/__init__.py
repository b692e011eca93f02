"""Immutable records of a patient, a prescription and a result, each validated in one place."""
