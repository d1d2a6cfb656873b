variables: {x: {start: [1, 0.001, 5], lower: 0}}
minimize: 1e5*sum(x[i]*log(1e5*x[i]) for i in 1..3)
constraints: [sum(x) == 1e-5]
expected:
  objective: -log(3)
