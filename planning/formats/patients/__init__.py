"""Readers of patients. `recognise` lists them."""
