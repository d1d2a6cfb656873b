variables: {C: {start: 1, lower: 0}, R: {start: 1, lower: 1}}
minimize: 1/C
constraints: [R*C <= 1e-10]
expected:
  objective: 1e10
