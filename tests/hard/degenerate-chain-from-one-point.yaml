description: >-
  A chain hangs between two hooks, and starts in a heap. At rest the slopes of its links rise in
  even steps, and the expected value comes from the step at which they fill the span.
parameters: {n: 30, link: 0.05}
variables: {x: {size: n + 1}, y: {size: n + 1}}
minimize: sum(y)
constraints:
  links: (x[i+1] - x[i])^2 + (y[i+1] - y[i])^2 == link^2 for i in 1..n
  ends: x[1 + k*n] == k for k in 0..1
  level: y[1 + k*n] == 0 for k in 0..1
expected:
  objective: -9.0768271433
