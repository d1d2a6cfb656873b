variables: {x: 0, y: 0}
minimize: 1/(1 - x) + 1/(9 - y)
constraints: [x + y == 9, x <= 1, y <= 9]
expected:
  objective: 4
