"""The quadratic programs of the method: convex, with an optional maximum of affine terms."""

from fsqp_cli.engine.linalg.qp.clock import charged_to
from fsqp_cli.engine.linalg.qp.program import QP, Solution
from fsqp_cli.engine.linalg.qp.working_set import solve

__all__ = ["QP", "Solution", "charged_to", "solve"]
