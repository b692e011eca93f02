"""What is asked: the prescription, with its goals, objective terms and units."""
