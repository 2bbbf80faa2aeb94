"""The `weaver-moon` command: all four scripts at once, with the claims and the report."""

from collections.abc import Sequence

from weaver_moon import figure1, table3, table4, table5
from weaver_moon._running import run_study


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on these arguments, or on those of the process. Returns its exit status."""
    return run_study([table3.TABLE, table4.TABLE, table5.TABLE], figure1.PANELS, argv)
