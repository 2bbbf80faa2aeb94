"""Figure 1: Tables 4 and 5 as curves. Run alone, it writes figure1.png."""

import sys

from weaver_moon import table4, table5
from weaver_moon._running import run_figure

PANELS = {"(a) Falling demand": table4.TABLE, "(b) Rising demand": table5.TABLE}

if __name__ == "__main__":
    sys.exit(run_figure(PANELS))
