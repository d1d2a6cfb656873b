"""How large a graph may be. docs/problem-format.md lists these for users."""

from fsqp_cli.core.places import Limit

FEWER = "Use fewer points or terms."

OPERATIONS = Limit(20_000_000, "operations on variables", FEWER)
OPERANDS = Limit(55_000_000, "operands that depend on variables", FEWER)
CHAIN_PRODUCTS = Limit(4_000_000_000, "products in the chain rule for the gradients", FEWER)
VARIABLES = Limit(1_000_000, "variables", "Use a coarser model.")
ROWS = Limit(2_500_000, "objectives and constraints", FEWER)
NONZEROS = Limit(
    100_000_000,
    "nonzeros in the derivatives",
    "Use fewer rows or variables, or give a long sum that many rows share a variable of its own.",
)
TOLERANCES = Limit(2000, "entries with tolerances", "Give them only to those that matter.")
SEARCHED_OPERATIONS = Limit(
    200_000_000, "operations in one step of the search for a worst case", TOLERANCES.fix
)
INTERVALS = Limit(10_000, "rows and terms over whole intervals", "Use a grid for some.")
SCANNED_OPERATIONS = Limit(20_000, "operations in one scan of an interval", "Use a grid.")
INTERVAL_OPERATIONS = Limit(200_000, "operations over whole intervals", INTERVALS.fix)
