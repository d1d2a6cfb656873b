variables: {x: {size: 3, lower: 0, upper: 1}}
minimize: sum(x[i]^2 for i in 1..3) - 3*x[1]*x[2] + 5*x[3]*(x[1] + x[2])
expected:
  objective: -1
