"""For scripts that are to behave like our commands: the same options, messages and exit status."""

from perishables._cli.running import add_engine_options, run_command

__all__ = ["add_engine_options", "run_command"]
