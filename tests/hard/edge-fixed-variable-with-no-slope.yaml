variables: {x: {lower: 0, upper: 0}, y: 0}
minimize: sqrt(x) + (y - 2)^2
constraints: [sqrt(x) + y <= 1]
expected:
  objective: 1
