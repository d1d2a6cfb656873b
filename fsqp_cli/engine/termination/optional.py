"""The stopping tests that a user may set: objeps, objrep and gLgeps."""

from fsqp_cli.engine.history import Run
from fsqp_cli.engine.record import Record


def passes_optional_test(run: Run, previous: Record | None, record: Record) -> bool:
    objeps, objrep, gLgeps = run.options.objeps, run.options.objrep, run.options.gLgeps
    if previous and record.step is not None and not run.problem.equalities.count:
        change = abs(previous.F - record.F)
        if objeps is not None and change <= objeps:
            return True
        if objrep is not None and change <= objrep * abs(previous.F):
            return True
    if gLgeps is None or not (record.is_feasible and record.duals):
        return False
    return record.duals().ktnorm <= gLgeps
