name: weld
description: The cheapest welded cantilever within limits on stress, buckling and deflection.
parameters:
  P: 6000  # lb, at the tip
  L: 14    # in
  E: 30e6  # psi
  G: 12e6  # psi
variables:  # in
  weld_size: {start: 0.5, lower: 0.125, upper: 2}
  weld_length: {start: 5, lower: 0.1, upper: 10}
  depth: {start: 8, lower: 0.1, upper: 10}
  width: {start: 0.8, lower: 0.1, upper: 2}
definitions:
  throat_area: sqrt(2)*weld_size*weld_length
  radius: sqrt(weld_length^2 + (weld_size + depth)^2)/2
  polar_moment: 2*throat_area*(weld_length^2/12 + (weld_size + depth)^2/4)
  direct: P/throat_area
  torsional: P*(L + weld_length/2)*radius/polar_moment
  critical_load: 4.013*E*depth*width^3/(6*L^2)*(1 - depth/(2*L)*sqrt(E/(4*G)))
minimize:
  cost: 1.10471*weld_size^2*weld_length + 0.04811*depth*width*(L + weld_length)
constraints:
  shear: sqrt(direct^2 + direct*torsional*weld_length/radius + torsional^2) <= 13600
  bending: 6*P*L/(width*depth^2) <= 30000
  buckling: critical_load >= P
  deflection: 4*P*L^3/(E*depth^3*width) <= 0.25
  fit: weld_size <= width
expected: {objective: 1.724852309}  # from IPOPT
