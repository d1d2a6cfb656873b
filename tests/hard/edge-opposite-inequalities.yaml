variables: {x: 2, y: 1, z: 3}
minimize: x + 2*y + 2*z
constraints:
  - x^2 + y^2 + z^2 <= 0.49
  - 3*x^2 + 3*y^2 + 3*z^2 >= 1.47
expected:
  objective: -2.1
