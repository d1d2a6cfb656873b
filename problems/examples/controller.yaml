name: controller
description: The gains of a PI controller that best rejects a load, and is robust at every frequency.
# The loop's response must keep a distance of 1/Ms from the point -1.
parameters: {Ms: 1.4}
variables:
  kp: {start: 0.1, lower: 0, upper: 2}
  ki: {start: 0.01, lower: 0, upper: 1}  # far larger gains also keep the distance, but are unstable
definitions:
  loop(s): (kp + ki/s)/(1 + s)^3
maximize: ki
constraints:
  robust: abs(1 + loop(j*w)) >= 1/Ms for all w in [0.01, 100]
expected: {objective: 0.3253174117}  # from SciPy, by a search along kp for the least ki that fails
