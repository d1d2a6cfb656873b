variables: {a: 1, b: 1}
minimize: sum((a*exp(b*t) - 100*exp(0.03*t))^2 for t in linspace(0, 100, 21))
expected:
  objective: 0
