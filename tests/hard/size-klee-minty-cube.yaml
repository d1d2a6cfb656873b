variables: {x: {size: 10, lower: 0}}
maximize: sum(10^(10-j)*x[j] for j in 1..10)
constraints:
  - 2*sum(10^(i-j)*x[j] for j in 1..i-1) + x[i] <= 100^(i-1) for i in 1..10
expected:
  objective: 1e18
