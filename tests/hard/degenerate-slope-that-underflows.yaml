variables: {x: {start: 0.01, lower: 1e-4, upper: 5}}
minimize: (exp(-1/x^2) - 1e-3)^2
expected:
  objective: 0
