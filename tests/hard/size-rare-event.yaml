variables: {p: {start: 0.5, lower: 0, upper: 1}}
maximize: 3*log(p) + 1e10*log(1 - p)
expected:
  objective: 3*log(3e-10) - 3
