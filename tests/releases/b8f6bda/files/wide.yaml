format: 1
name: wide
description: Independent parts, each with its own corner of the format and an answer in closed form.
source: Written for this project.
parameters:
  n: 4
  h: 1/n
  volume: 3.3d2
  w: [1, -h, pi/2]
  t: i - 1 for i in 1..n
  target: [[1, 2], [3, 4]]
  y: {csv: readings.csv, column: Height, skip: 1, delimiter: ';', decimal: ','}
variables:
  r: {start: 3, lower: 1, scale: 3}
  height: {start: 15, lower: 1, upper: .inf}
  line: [0, 0]
  m: {size: [2, 2], lower: null, upper: 3.5}
  u: {size: n, start: 0.1*i for i in 1..n, lower: -5, upper: 5}
  θ: 0.5
  fixed: {lower: 2, upper: 2}
  s: {size: 3}
definitions:
  lid: pi*r**2
  can: 2*lid + 2*pi*r*height
  misfit(k): line[1] + line[2]*t[k] - y[k]
  speed(k): 0 if k == 0 else speed(k-1) + h*u[k]
  rest: >-
    sum(misfit(k)^2 for k in 1..len(y))
    + sum((m[i, j] - target[i, j])^2 for i in 1..2 for j in 1..2)
    + h*sum(u[k]^2 for k in 1..n) + sum((s[i] - w[i])^2 for i in [1, 2, 3]) + ln(fixed)
minimize:
  cost: can/100 + rest + max(cosh(θ - 1), exp(-θ))
constraints:
  holds: lid*height >= volume
  grip: 1 <= r <= 3.3
  arrive: speed(n) = 1
  small: abs(s[i]) <= 1 for i in 1..3 if i % 2 == 1 and not i < 2
  unit: sqrt(s[1]) == 1 + 0*floor(7 // 2)
  gentle: u[1]*sin(a) < 4 for a in linspace(0, 1, 3)
options: {eps: 1e-9, search: nonmonotone}
expected:
  objective: (2*pi*3.3^2 + 2*volume/3.3)/100 + 0.018 + 0.25 + 1 + (pi/2 - 1)^2 + log(2) + 1
