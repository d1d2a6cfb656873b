variables: {x: {size: 3, lower: 0}}
maximize: prod(x)
constraints:
  - x[1]*x[2] + x[2]*x[3] + x[1]*x[3] <= 12
expected:
  objective: 8
