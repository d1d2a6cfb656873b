variables: {x: {lower: -1}, y: 1}
minimize: x^3 + y^2
expected:
  objective: -1
