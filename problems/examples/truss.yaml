name: truss
description: The lightest two-bar truss of steel tube that does not yield, buckle or sag.
parameters:
  load: 30            # kN, downward at the apex
  span: 3000          # mm, between the supports
  wall: 2             # mm
  E: 210              # kN/mm^2
  yield_stress: 0.25  # kN/mm^2
  most_sag: 3         # mm
  density: 7.85e-6    # kg/mm^3
variables:
  height: {start: 2600, lower: 200, upper: 3000}  # mm
  diameter: {start: 52, lower: 10, upper: 100}    # mm
definitions:
  length: sqrt(height^2 + (span/2)^2)
  area: pi*diameter*wall
  stress: load*length/(2*height*area)
  euler_stress: pi^2*E*(diameter^2 + wall^2)/(8*length^2)
  deflection: stress*length^2/(E*height)
minimize:
  mass: 2*density*area*length
constraints:
  yielding: stress <= yield_stress
  buckling: stress <= euler_stress
  sag: deflection <= most_sag
expected: {objective: 6.373253624}  # from IPOPT
