"""The adaptive methods, which plan every session of a course for its effect on health."""
