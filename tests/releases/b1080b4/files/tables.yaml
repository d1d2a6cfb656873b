name: tables
description: Independent parts that use sets, tables, arrays and kinks, with answers in closed form.
source: Written for this project.
data: {csv: foods.csv, key: Food}
sets:
  plants: [North Works, South Works]
  months: 0..2
parameters:
  need: 30
  supply: {South Works: 55, North Works: 45}
  demand: 60 + 10*m for m in months
  Q: {csv: covariance.csv}
  level: {xlsx: book.xlsx, sheet: Runs, column: Level}
  knots: [0, 1, 2, 3]
variables:
  made: {index: [plants, months], min: 0}
  eaten: {index: Food, lower: 0, max: 4}
  w: {size: 2, start: 0.5}
  middle: 0
  at: {start: 1, lower: 0, upper: 3}
  v: {index: 0..3}
definitions:
  risk: w' * Q * w
  bill: Unit_cost @ eaten
  spread: sum(abs(middle - level))
  dip: spline(at, knots, (knots - 1.25)^2)
minimize: sum(made^2)/1000 + bill + risk + spread + dip + norm(diff(v))^2 + mean(v[0..1]^2)
constraints:
  stock: made[p, :] <= supply[p] for p in plants
  orders: sum(made[:, m]) >= demand[m] for m in months
  repair: made["North Works", 1] <= 20
  fed: dot(Protein, eaten) >= need
  whole: sum(w) == 1
  share: w <= 90%
  rise: v[3] - v[0] == 3
expected: {objective: 7.9 + 4.5 + 0.8 + 9 + 0 + 45/14}
