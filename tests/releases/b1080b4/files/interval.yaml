name: interval
description: The lowest line above a parabola on a whole interval is its tangent at the middle.
source: Written for this project.
parameters: {top: 1}
variables: {a: 3, b: 0}
minimize: a + b/2 + (b - top)^2
constraints:
  above: a + b*t >= top*(1 - (t - 1)^2) for all t in [0, 1]
expected: {objective: 0.75*top}
