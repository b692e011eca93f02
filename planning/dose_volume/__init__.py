"""The static method: passes, the exact mode and conflicts. `planner.plan` is the way in."""
