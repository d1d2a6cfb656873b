description: An equality written as two inequalities.
variables: {x: {size: 400, start: 2}}
minimize: sum(x)
constraints: ['sum(x^2) <= 400', 'sum(x^2) >= 400']
expected: {objective: -400}
