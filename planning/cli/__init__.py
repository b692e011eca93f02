"""The `dcplan` command. `arguments` declares each subcommand, and its own module runs it."""

from planning.cli.main import main

__all__ = ["main"]
