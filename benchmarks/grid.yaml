name: grid
description: A membrane in three dimensions, pressed against an obstacle. Its factors fill in heavily.
parameters: {n: 28}
variables:
  u: {index: [1..n, 1..n, 1..n], start: 0.1, lower: 0, upper: 0.3}
minimize: >
  sum((u[i+1,j,k] - u[i,j,k])^2 + (u[j,i+1,k] - u[j,i,k])^2 + (u[j,k,i+1] - u[j,k,i])^2
  for i in 1..n-1 for j in 1..n for k in 1..n)
  - sum(40/n^2*sin(9*i/n)*cos(7*j/n + 3*k/n)*u[i,j,k] for i in 1..n for j in 1..n for k in 1..n)
