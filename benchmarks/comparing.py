"""How long `compare` takes, how well it keeps a time limit, and how long a workbook takes."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import markets
from perishables import Market, compare

SIZE = 30, 4, 53


@contextmanager
def timed(what: str) -> Iterator[None]:
    wall, processor = time.perf_counter(), time.process_time()
    yield
    seconds = time.perf_counter() - wall, time.process_time() - processor
    print("{}: {:.1f} s, {:.1f} s of them on the processor".format(what, *seconds), flush=True)


def main() -> None:
    berries = Path(__file__).parents[1] / "data" / "berries.xlsx"
    began = time.perf_counter()
    command = [sys.executable, "-m", "perishables", "compare", str(berries)]
    subprocess.run(command, check=True, capture_output=True)
    print(f"The whole command on {berries.name}: {time.perf_counter() - began:.1f} s")

    for family, limit in (("seasonal", 10), ("falling", 50), ("seasonal", 50)):
        market = Market(**markets.parameters(family, SIZE))
        with timed(f"{family} {SIZE}, within {limit} s"):
            comparison = compare(market, assured_eta=0.05, time_limit=limit, progress=False)
        print(f"  {comparison.draws} draws", *comparison.break_even["message"], sep="\n  ")
    with tempfile.TemporaryDirectory() as folder:
        writers = comparison.results["robust"].to_excel, comparison.to_excel
        for name, write in zip(("result", "comparison"), writers, strict=True):
            with timed(f"The workbook of the {name}"):
                write(Path(folder, f"{name}.xlsx"))


if __name__ == "__main__":
    main()
