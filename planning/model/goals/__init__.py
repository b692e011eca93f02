"""What a prescription asks for: dose-volume goals, objective terms, and their units."""
