variables: {x: 3, y: 1}
minimize: x + y
constraints: [1 <= x^2 + y^2 <= 1 + 1e-9]
expected:
  objective: -sqrt(2)
