"""The `perishables` command."""

from perishables._cli.commands import main

__all__ = ["main"]
