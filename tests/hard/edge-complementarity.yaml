variables: {x: {start: 0.7, lower: 0}, y: {start: 0.1, lower: 0}}
minimize: (x - 1)^2 + (y - 1)^2
constraints: [x*y <= 0, y == 3*x - 0.3]
expected:
  objective: 1.81
