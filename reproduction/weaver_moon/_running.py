"""What the command and the scripts share: options, worker processes and safe writing.

Heavy modules load only once a run starts.
"""

import argparse
import atexit
import gc
import os
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING

import perishables
from perishables.command import add_engine_options, run_command
from weaver_moon._tables import Table

if TYPE_CHECKING:
    from weaver_moon._study import Study

_MOST_PROCESSES = 4

Outputs = tuple[str, list[bytes]]  # what to print, and the content of each file


def run_study(
    tables: Sequence[Table], panels: Mapping[str, Table], argv: Sequence[str] | None
) -> int:
    def build(study: "Study") -> Outputs:
        from weaver_moon._outputs import whole_study

        return whole_study(study, tables, panels)

    files = ["cells.csv", "tables.xlsx", "figure1.png", "report.html"]
    return _run("Tables 3-5 and Figure 1", files, build, argv)


def run_table(table: Table) -> int:
    def build(study: "Study") -> Outputs:
        from weaver_moon._outputs import one_table

        return one_table(study, table)

    return _run(f"Table {table.number}", [f"table{table.number}.xlsx"], build)


def run_figure(panels: Mapping[str, Table]) -> int:
    def build(study: "Study") -> Outputs:
        from weaver_moon._figure import figure_png, panel_curves

        return "Figure 1, published beside ours.", [figure_png(panel_curves(study, panels))]

    return _run("Figure 1", ["figure1.png"], build)


def _run(
    what: str,
    files: list[str],
    build: Callable[["Study"], Outputs],
    argv: Sequence[str] | None = None,
) -> int:
    parser = argparse.ArgumentParser(
        description=f"Compute {what} of Weaver and Moon (2020), beside the published numbers.",
        epilog=f"Writes {', '.join(files)}. Exit status: 0 done, 2 bad input, 4 the engine failed.",
    )
    add = parser.add_argument
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="(default: %(default)s)")
    add("--data", type=Path, metavar="FILE", help="a market to use in place of data/table2.xlsx")
    add_engine_options(parser)
    args = parser.parse_args(argv)

    def command() -> int:
        with _workers(args.engine) as pool:
            from perishables.reporting import require_writable, write_whole
            from weaver_moon._study import PUBLISHED, TABLE_2, Study

            inputs = args.data or TABLE_2, PUBLISHED
            paths = [args.out / name for name in files]
            for path in paths:
                require_writable(path, inputs)
            options = {"time_limit": args.time_limit, "engine": args.engine}
            summary, contents = build(Study(args.data, options, pool))
        write_whole(dict(zip(paths, contents, strict=True)), inputs)
        print(f"{summary}\n\nWrote {', '.join(files)} in {args.out}.")
        return 0

    return run_command(command)


@contextmanager
def _workers(engine: str) -> Iterator[Executor | None]:
    """Processes to work beside this one. None where they would not help, or each need a licence."""
    count = min(_MOST_PROCESSES, os.cpu_count() or 1) - 1
    if not count or engine != "open":
        yield None
        return
    quit_quietly = signal.SIGINT, signal.SIG_DFL
    pool = ProcessPoolExecutor(count, get_context("spawn"), signal.signal, quit_quietly)
    try:
        for _ in range(count):
            pool.submit(_load_solvers)
        yield pool
    except BrokenProcessPool:
        stopped = "A worker process stopped, perhaps for want of memory."
        raise perishables.EngineError(stopped) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _load_solvers() -> object:
    """Lets a worker load the library while the main process does."""
    gc.set_threshold(100_000)  # as in the main process: loading makes many objects, and no garbage
    atexit.register(gc.freeze)  # or the main process waits for its last collection
    return perishables.solve.__name__
