variables: {x: 0, y: 0}
minimize: (x - 1e6 - 2)^2 + (y - 1)^2
constraints: [(x - 1e6)^2 + y^2 == 1]
expected:
  objective: (sqrt(5) - 1)^2
