variables: {x: 1, y: 1}
minimize: (x/1e9-3)^2 + (y*1e9-2)^2
expected:
  objective: 0
