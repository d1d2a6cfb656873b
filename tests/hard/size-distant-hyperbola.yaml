variables: {x: {size: 2, start: 1, lower: 0}}
minimize: x[1] + 4*x[2]
constraints: ['x[1]*x[2] >= 1e14']
expected:
  objective: 4e7
