"""Plans in files: saved plans, beam weights, DICOM RT Dose and matRad results."""
