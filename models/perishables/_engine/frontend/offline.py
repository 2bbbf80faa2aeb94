"""A GAMSPy Container that never starts GAMS, and carries out assignments itself."""

import re
import threading
from functools import partial
from typing import Any

import gamspy
import gamspy._container
import numpy as np
from gamspy._algebra.condition import Condition
from gamspy._algebra.expression import Expression
from gamspy._execution import ExecutionEngine
from gamspy._internals import DataSource

from perishables._engine.algebra.evaluation import Evaluator, Grid, flat_places
from perishables._engine.algebra.tree import UnsupportedAlgebra
from perishables._engine.frontend.records import dense, store
from perishables._engine.frontend.tree_reader import ATTRIBUTES, TreeReader

_engine_swap = threading.Lock()
_DECLARED = gamspy.Set, gamspy.Alias, gamspy.Parameter, gamspy.Variable, gamspy.Equation
_SCALAR_DATA = re.compile(r"(\w+) = (\S+);")  # how GAMSPy passes `records=4` on to GAMS


class _IdleEngine(ExecutionEngine):
    is_running = False

    def start(self) -> None:
        """There is no process to start, interrupt or stop."""

    interrupt = stop = start

    def execute(self, *args: Any, **kwargs: Any) -> None:
        raise UnsupportedAlgebra("a statement that GAMS must execute; use perishables' Model.solve")


class OfflineContainer(gamspy.Container):
    """Holds declarations and data. Assignments take effect at once, as they do in GAMS."""

    def __init__(self) -> None:
        module: Any = gamspy._container
        with _engine_swap:
            original = module.create_execution_engine
            module.create_execution_engine = lambda container: (
                _IdleEngine() if isinstance(container, OfflineContainer) else original(container)
            )
            try:
                super().__init__(debugging_level="delete")
            finally:
                module.create_execution_engine = original

    def _synch_with_gams(self) -> None:
        statements, self._unsaved_statements = self._unsaved_statements, []
        if self._in_loop:
            raise UnsupportedAlgebra("GAMS's loops and conditions; use Python's")
        for statement in statements:
            if isinstance(statement, _DECLARED):
                # GAMSPy would fetch the records from GAMS after each assignment.
                vars(statement)["_load_records"] = partial(_keep_records, statement)
            elif isinstance(statement, str) and (scalar := _SCALAR_DATA.fullmatch(statement)):
                store(self[scalar[1]], (), value=np.array(float(scalar[2])))
            elif isinstance(statement, Expression) and statement.operator == "=":
                _assign(statement.left, statement.right)
            elif isinstance(statement, Expression) and statement.operator != "..":
                raise UnsupportedAlgebra(f"the statement `{statement.getDeclaration()}`")


def _keep_records(symbol: Any) -> None:
    symbol._should_load_from = DataSource.NONE


def _assign(target: Any, value: Any) -> None:
    reader, condition = TreeReader(), None
    if isinstance(target, Condition):
        condition, target = reader.node(target.condition), target.conditioning_on
    symbol, attribute = getattr(target, "parent", target), target.name.partition(".")[2]
    if isinstance(symbol, gamspy.Equation) or attribute not in ("", "fx", *ATTRIBUTES):
        raise UnsupportedAlgebra(f"the assignment to {target.name}")
    axes, reference = reader.axes_of(symbol), reader.reference(target)
    running, right = reader.running(target), reader.node(value)
    if reader.variables:
        raise UnsupportedAlgebra(f"a variable in the assignment to {target.name}")
    evaluator = Evaluator(reader.data)
    grid, _ = evaluator.expand(Grid(), running, condition)
    places, exists = flat_places(reference, grid)
    numbers = evaluator.numbers(right, grid)
    columns = ("lower", "upper", "level") if attribute == "fx" else (ATTRIBUTES.get(attribute),)
    changed = {name or "value": dense(symbol, axes, name or "value") for name in columns}
    for values in changed.values():
        values.flat[places[exists]] = numbers[exists]
    store(symbol, axes, **changed)
