name: simulated
description: The point of the unit disc that is nearest to (2, 1), from a function and a program.
source: Written for this project.
functions:
  offset: {arguments: 2, results: 2}
  square: {arguments: 1}
variables:
  x: {start: 0.25, lower: -3, upper: 3}
  y: {start: 0.5, lower: -3, upper: 3}
minimize: offset(x, y)[1]^2 + offset(x, y)[2]^2
constraints:
  disc: square(x) + y^2 <= 1
expected: {objective: (sqrt(5) - 1)^2}
