variables:
  x: {start: i/3 for i in 1..3, lower: 0, upper: 1}
  y: {start: i/3 for i in 1..3, lower: 0, upper: 1}
maximize: min(sqrt((x[i] - x[j])^2 + (y[i] - y[j])^2) for i in 1..3 for j in i+1..3)
expected:
  objective: sqrt(6) - sqrt(2)
