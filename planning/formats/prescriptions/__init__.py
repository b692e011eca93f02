"""Prescription files: documents, goal tables and protocols."""
