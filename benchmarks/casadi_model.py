"""A problem file as CasADi expressions, so that IPOPT can have exact Hessians."""

from typing import NamedTuple

import casadi
import numpy as np

from fsqp_cli.graph.assembly import Section
from fsqp_cli.graph.evaluation.tape import tape_for
from fsqp_cli.graph.operations import ELEMENTARY, MAX, OPERATIONS, SUM
from fsqp_cli.readers.loading import read_formulation

FUNCTIONS = {name: getattr(casadi, name, None) for name in (*ELEMENTARY, "atan2", "power")} | {
    "log2": lambda a: casadi.log(a) / np.log(2),
    "erfc": lambda a: 1 - casadi.erf(a),
    "abs": casadi.fabs,
    "square": lambda a: a * a,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "monomial": casadi.power,
    "less": casadi.lt,
    "less_equal": casadi.le,
    "equal": casadi.eq,
    "gate": lambda condition, a: casadi.if_else(condition, a, 0),
}


class CasadiModel(NamedTuple):
    x: casadi.SX
    objectives: casadi.SX
    inequalities: casadi.SX
    equalities: casadi.SX


def casadi_model(source, parameters=None):
    """The Problem's three blocks, with the same rows, order and signs."""
    formulation = read_formulation(source, parameters)
    f, c = Section(formulation, objectives=True), Section(formulation, objectives=False)
    x = casadi.SX.sym("x", formulation.graph.n)
    blocks = f.rows, c.rows[~c.linear & ~c.rows.equality], c.rows[~c.linear & c.rows.equality]
    return CasadiModel(x, *(_expressions(formulation.graph, rows, x) for rows in blocks))


def _expressions(graph, rows, x):
    if not len(rows):
        return casadi.SX(0, 1)
    tape = tape_for(graph, rows.weight, rows.node)
    values = casadi.SX.ones(tape.size)
    values[1 : graph.n + 1] = x
    for stage in tape.stages:
        operands = values[tape.operands[stage.edges].tolist()]
        weights = casadi.SX(casadi.DM(tape.weights[stage.edges]))
        values[stage.nodes] = _stage(stage.code, tape.counts(stage), operands, weights)
    return values[tape.rows]


def _stage(code, counts, operands, weights):
    if code in (SUM, MAX):
        terms = weights * operands
        if len(counts) == terms.numel():
            return terms
        runs = casadi.vertsplit(terms, [0, *counts.cumsum().tolist()])
        return casadi.vertcat(*map(casadi.sum1 if code == SUM else casadi.mmax, runs))
    name, _, arity, constant_slot = OPERATIONS[code]
    if constant_slot is None:
        return FUNCTIONS[name](*(operands[slot::arity] for slot in range(arity)))
    return FUNCTIONS[name](*((weights, operands) if constant_slot == 0 else (operands, weights)))
