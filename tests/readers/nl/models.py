"""Pyomo models whose answers follow from calculus or are published.

Each function fills an empty model, and returns what is known of the solution: values for
variables and objectives, and duals for constraints.
"""

import math

import pyomo.environ as pyo
from pyomo.environ import Constraint, Expression, Objective, Var, maximize

MODELS = []


def model(build):
    MODELS.append(build)
    return build


def built(build):
    m = pyo.ConcreteModel()
    return m, build(m)


@model
def rosenbrock(m):
    m.x, m.y = Var(initialize=-1.2), Var(initialize=1)
    m.f = Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    return {"x": 1, "y": 1, "f": 0}


@model
def hs071(m):
    m.x = x = Var([1, 2, 3, 4], bounds=(1, 5), initialize={1: 1, 2: 5, 3: 5, 4: 1})
    m.f = Objective(expr=x[1] * x[4] * (x[1] + x[2] + x[3]) + x[3])
    m.product = Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return {"x[2]": 4.7429996, "f": 17.0140173, "product": 0.5522937, "sphere": -0.1614686}


@model
def wyndor_glass(m):
    """The linear programme of Hillier and Lieberman, with its shadow prices."""
    m.x, m.y = Var(within=pyo.NonNegativeReals), Var(within=pyo.NonNegativeReals)
    m.f = Objective(expr=3 * m.x + 5 * m.y, sense=maximize)
    m.one, m.two = Constraint(expr=m.x <= 4), Constraint(expr=2 * m.y <= 12)
    m.three = Constraint(expr=3 * m.x + 2 * m.y <= 18)
    return {"x": 2, "y": 6, "f": 36, "one": 0, "two": 1.5, "three": 1}


@model
def diet(m):
    m.x, m.y = Var(bounds=(0, None)), Var(bounds=(0, None))
    m.f = Objective(expr=2 * m.x + 3 * m.y + 7)
    m.a, m.b = Constraint(expr=m.x + m.y >= 4), Constraint(expr=m.x + 3 * m.y >= 6)
    return {"x": 3, "y": 1, "f": 16, "a": 1.5, "b": 0.5}


@model
def transport(m):
    cost = {("a", "p"): 1, ("a", "q"): 3, ("b", "p"): 4, ("b", "q"): 5}
    m.x = Var(list(cost), bounds=(0, None))
    m.f = Objective(expr=sum(price * m.x[route] for route, price in cost.items()))
    m.supply = Constraint(["a", "b"], rule=lambda m, s: m.x[s, "p"] + m.x[s, "q"] <= 10)
    m.demand = Constraint(["p", "q"], rule=lambda m, d: m.x["a", d] + m.x["b", d] == 7)
    return {"x[a,q]": 3, "f": 36, "supply[a]": -2, "supply[b]": 0, "demand[p]": 3, "demand[q]": 5}


def _on_a_disc(m, sense, constraint):
    """The extreme of x + y over x² + y² <= r is ±sqrt(2r), whose slope at r = 2 is ±1/2."""
    m.x, m.y = Var(initialize=0.5), Var(initialize=-0.2)
    m.f = Objective(expr=m.x + m.y, sense=sense)
    m.c = Constraint(expr=constraint(m.x**2 + m.y**2))


@model
def least_under_an_upper_limit(m):
    _on_a_disc(m, pyo.minimize, lambda r: r <= 2)
    return {"x": -1, "c": -0.5}


@model
def greatest_under_an_upper_limit(m):
    _on_a_disc(m, maximize, lambda r: r <= 2)
    return {"x": 1, "c": 0.5}


@model
def least_over_a_lower_limit(m):
    _on_a_disc(m, pyo.minimize, lambda r: -r >= -2)
    return {"x": -1, "c": 0.5}


@model
def greatest_over_a_lower_limit(m):
    _on_a_disc(m, maximize, lambda r: -r >= -2)
    return {"x": 1, "c": -0.5}


@model
def least_on_a_circle_from_inside(m):
    _on_a_disc(m, pyo.minimize, lambda r: r == 2)
    return {"x": -1, "c": -0.5}


@model
def greatest_on_a_circle_from_outside(m):
    _on_a_disc(m, maximize, lambda r: r == 2)
    m.x.value = 3
    return {"x": 1, "c": 0.5}


@model
def ranges_at_either_end_and_neither(m):
    m.x = Var([1, 2, 3], initialize=1.5)
    m.f = Objective(expr=m.x[1] ** 2 + (m.x[2] - 5) ** 2 + (m.x[3] - 1.25) ** 2)
    m.c = Constraint([1, 2, 3], rule=lambda m, i: (2, 2 * m.x[i], 4))
    return {"x[1]": 1, "x[2]": 2, "x[3]": 1.25, "c[1]": 1, "c[2]": -3, "c[3]": 0}


@model
def nonlinear_range_when_maximising(m):
    m.x, m.y = Var(initialize=1), Var(initialize=1)
    m.f = Objective(expr=-(m.x**2) - 2 * m.y**2, sense=maximize)
    m.ring = Constraint(expr=(1, m.x**2 + m.y**2, 4))
    return {"f": -1, "y": 0, "ring": -1}


@model
def linear_rows_declared_between_nonlinear_ones(m):
    m.x = x = Var(range(4), initialize=1)
    m.f = Objective(expr=sum((v - 5) ** 2 for v in x.values()))
    m.a, m.b = Constraint(expr=x[0] == 1), Constraint(expr=x[1] ** 2 == 4)
    m.c, m.d = Constraint(expr=x[2] <= 3), Constraint(expr=x[3] ** 2 <= 16)
    return {"f": 30, "a": -8, "b": -1.5, "c": -4, "d": -0.25}


@model
def fixed_variable(m):
    m.x, m.y = Var(), Var()
    m.y.fix(3)
    m.f = Objective(expr=(m.x - m.y) ** 2 + m.y)
    m.c = Constraint(expr=m.x * m.y <= 6)
    return {"x": 2, "y": 3, "f": 4, "c": -2 / 3}


@model
def equal_bounds(m):
    m.x, m.y = Var(bounds=(2, 2)), Var()
    m.f = Objective(expr=(m.y - m.x) ** 2 + m.x**2)
    return {"x": 2, "y": 2, "f": 4}


@model
def fixed_integer(m):
    m.x, m.n = Var(), Var(within=pyo.Integers)
    m.n.fix(2)
    m.f = Objective(expr=(m.x - m.n) ** 2)
    return {"x": 2}


@model
def constant_constraint(m):
    m.x, m.y = Var(), Var()
    m.y.fix(1)
    m.f = Objective(expr=m.x**2)
    m.constant, m.c = Constraint(expr=m.y <= 2), Constraint(expr=m.x >= 3)
    return {"x": 3, "constant": 0, "c": 6}


@model
def no_objective(m):
    m.x, m.y = Var(bounds=(0, None), initialize=3), Var(initialize=1)
    m.circle, m.line = Constraint(expr=m.x**2 + m.y**2 == 2), Constraint(expr=m.x == m.y)
    return {"x": 1, "y": 1}


@model
def constant_objective(m):
    m.x = Var(initialize=1)
    m.f, m.c = Objective(expr=5), Constraint(expr=pyo.exp(m.x) == 2)
    return {"x": math.log(2), "f": 5}


@model
def named_expressions(m):
    m.x, m.y = Var(), Var()
    m.inner = Expression(expr=m.x**2 + 2 * m.y + 1)
    m.outer = Expression(expr=m.inner**2 + 3 * m.y)
    m.f = Objective(expr=m.outer - 3 * m.y + (m.x - 1) ** 2)
    m.c = Constraint(expr=m.inner >= 4)
    return {"x": 1, "y": 1, "f": 16, "c": 8}


@model
def recursion_of_named_expressions(m):
    """Written out, the last one would have 2^30 terms. Each is equal to x."""
    m.x = Var(initialize=1)
    m.e = Expression(range(31))
    m.e[0] = m.x
    for k in range(30):
        m.e[k + 1] = pyo.sqrt(m.e[k] * m.e[k])
    m.f = Objective(expr=(m.e[30] - 2) ** 2)
    return {"x": 2}


@model
def entropy(m):
    m.p = Var(range(5), bounds=(1e-9, 1), initialize=lambda m, i: (i + 1) / 15)
    m.f = Objective(expr=-sum(p * pyo.log(p) for p in m.p.values()), sense=maximize)
    m.total = Constraint(expr=sum(m.p.values()) == 1)
    return {"p[0]": 0.2, "f": math.log(5), "total": math.log(5) - 1}


@model
def every_elementary_function(m):
    names = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
    roots = {name: 1.5 if name == "acosh" else 0.6 for name in names.split()}
    m.x = Var(list(roots), bounds=lambda m, n: (roots[n] - 0.3, roots[n] + 0.3))
    m.c = Constraint(
        list(roots), rule=lambda m, n: getattr(pyo, n)(m.x[n]) == getattr(math, n)(roots[n])
    )
    return {f"x[{name}]": root for name, root in roots.items()}


@model
def powers_and_quotients(m):
    m.x = x = Var([1, 2, 3], bounds=(0.1, 9), initialize=2)
    m.f = Objective(expr=x[1] ** x[1] + (2 ** x[2] - x[2]) + (x[3] / 4 + 4 / x[3]))
    return {"x[1]": 1 / math.e, "x[2]": -math.log2(math.log(2)), "x[3]": 4}


@model
def choice_between_smooth_pieces(m):
    m.x = Var(initialize=-3)
    huber = pyo.Expr_if(pyo.inequality(-1, m.x, 1), m.x**2, 2 * abs(m.x) - 1)
    m.f = Objective(expr=huber - m.x)
    return {"x": 0.5, "f": -0.25}


@model
def absolute_objective(m):
    m.x = Var(initialize=5)
    m.f, m.c = Objective(expr=abs(m.x**3)), Constraint(expr=m.x <= -1)
    return {"x": -1, "f": 1, "c": -3}


@model
def absolute_constraint(m):
    m.x = Var()
    m.f, m.c = Objective(expr=(m.x + 5) ** 2), Constraint(expr=abs(m.x - 1) <= 2)
    return {"x": -1, "c": -8}


@model
def chebyshev_line(m):
    """The best line through t² on [0, 1] is t - 1/8."""
    m.a, m.b, m.worst = Var(), Var(), Var()
    m.t = pyo.Set(initialize=[i / 20 for i in range(21)])
    m.f = Objective(expr=m.worst)
    m.over = Constraint(m.t, rule=lambda m, t: m.a * t + m.b - t**2 <= m.worst)
    m.under = Constraint(m.t, rule=lambda m, t: m.a * t + m.b - t**2 >= -m.worst)
    return {"a": 1, "b": -0.125, "f": 0.125}


@model
def fit_with_parameters(m):
    m.y = pyo.Param(range(6), initialize=lambda m, t: 2 * math.exp(-0.5 * t), mutable=True)
    m.a, m.k = Var(initialize=1), Var(initialize=1)
    m.f = Objective(expr=sum((m.a * pyo.exp(-m.k * t) - m.y[t]) ** 2 for t in range(6)))
    return {"a": 2, "k": 0.5}


@model
def blocks_and_deactivated_parts(m):
    def part(b, i):
        b.x = Var()
        b.floor = Constraint(expr=b.x >= i)

    m.b = pyo.Block([1, 2, 3], rule=part)
    m.b[3].floor.deactivate()
    m.unused = Objective(expr=m.b[1].x)
    m.unused.deactivate()
    m.f = Objective(expr=sum(b.x**2 for b in m.b.values()))
    return {"b[2].x": 2, "b[3].x": 0, "b[1].floor": 2, "b[2].floor": 4}


@model
def control_over_time(m):
    m.u, m.s = Var(range(20)), Var(range(21))
    m.s[0].fix(0)
    m.step = Constraint(range(20), rule=lambda m, k: m.s[k + 1] == m.s[k] + m.u[k] / 20)
    m.end = Constraint(expr=m.s[20] == 3)
    m.f = Objective(expr=sum(u**2 for u in m.u.values()) / 20)
    return {"u[7]": 3, "s[10]": 1.5, "f": 9, "end": 6}


@model
def largest_box_with_suffixes_to_skip(m):
    m.x = x = Var([1, 2, 3], bounds=(0, None), initialize=lambda m, i: i)
    m.f = Objective(expr=x[1] * x[2] * x[3], sense=maximize)
    m.area = Constraint(expr=2 * (x[1] * x[2] + x[2] * x[3] + x[3] * x[1]) <= 24)
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[x[1]] = m.priority[m.area] = 2.5
    return {"x[1]": 2, "f": 8, "area": 0.5}
