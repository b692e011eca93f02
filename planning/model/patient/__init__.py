"""What describes the patient: contours, geometry and the dose matrix."""
