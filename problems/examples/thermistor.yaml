name: thermistor
description: The Steinhart-Hart curve with the smallest worst error on a table in a CSV file.
# The table is simulated: a 10 kilohm thermistor, read with errors of about 0.02 degrees.
parameters:
  celsius: {csv: thermistor.csv, column: celsius}
  ohms: {csv: thermistor.csv, column: ohms}
variables:
  a: {start: 1e-3, scale: 1e-3}
  b: {start: 2.5e-4, scale: 1e-4}
  c: {start: 0, scale: 1e-7}
definitions:
  reading(R): 1/(a + b*ln(R) + c*ln(R)^3) - 273.15
minimize:
  error: max(abs(reading(ohms[i]) - celsius[i]) for i in 1..len(ohms))
expected: {objective: 0.03323249358}  # from IPOPT
