variables: {x: 3, y: 3}
minimize: max(1e9*((x - 1)^2 + y^2), (x + 1)^2 + y^2)
expected:
  objective: 4/(1 + 1/sqrt(1e9))^2
