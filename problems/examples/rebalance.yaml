name: rebalance
description: The portfolio of least variance that earns enough, within a limit on what is traded.
sets:
  assets: [Shares, Property, Bonds, Cash]
parameters:
  held: {Shares: 50%, Property: 25%, Bonds: 15%, Cash: 10%}
  mu: {Shares: 8%, Property: 6.5%, Bonds: 4%, Cash: 2%}
  Q:
    - [0.0400, 0.0150, 0.0020, 0]
    - [0.0150, 0.0225, 0.0015, 0]
    - [0.0020, 0.0015, 0.0036, 0]
    - [0, 0, 0, 0.0001]
variables:
  w: {index: assets, start: held, lower: 0}
minimize: w' * Q * w
constraints:
  budget: sum(w) == 1
  earns: mu @ w >= 5.5%
  turnover: sum(abs(w - held)) <= 30%
expected: {objective: 0.009341}  # from SciPy (SLSQP), with purchases and sales as variables
