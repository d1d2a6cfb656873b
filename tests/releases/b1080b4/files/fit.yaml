name: fit
description: A straight line through five points, whose standard errors have a closed form.
source: Written for this project.
data: line.csv
parameters: {offset: 0}
variables: {height: 0, slope: 0}
minimize: sum((height + slope*hours + offset - level)^2)
expected: {objective: 0.1}
