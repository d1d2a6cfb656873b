variables: {x: {size: 3}}
minimize: prod(x)
constraints: ['x[1]^2 + x[2]^2 + x[3]^2 <= 3']
expected:
  objective: -1
