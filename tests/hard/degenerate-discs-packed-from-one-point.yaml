variables: {x: {size: 3, start: 0.5}, y: {size: 3, start: 0.5}, r: {lower: 0}}
maximize: r
constraints:
  - (x[i] - x[j])^2 + (y[i] - y[j])^2 >= 4*r^2 for i in 1..3 for j in i+1..3
  - r <= x[i] <= 1 - r for i in 1..3
  - r <= y[i] <= 1 - r for i in 1..3
expected:
  objective: 1/(2 + 2/(sqrt(6) - sqrt(2)))
