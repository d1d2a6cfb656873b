variables: {x: {start: 1, lower: -1}}
minimize: x
constraints: [x^2 >= 0]
expected:
  objective: -1
