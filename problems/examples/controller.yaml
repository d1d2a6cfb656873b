name: controller
description: The gains of a PI controller that best rejects a load, and is robust at every frequency.
# The plant is 1/(1 + s)^3. The loop's response must keep a distance of 1/Ms from the point -1.
parameters: {Ms: 1.4}
variables:
  kp: {start: 0.1, lower: 0, upper: 2}
  ki: {start: 0.01, lower: 0, upper: 1}  # far larger gains also keep the distance, but are unstable
definitions:
  re(w): (1 - 3*w^2)/(1 + w^2)^3
  im(w): (w^3 - 3*w)/(1 + w^2)^3
  loop(w): [kp*re(w) + ki/w*im(w), kp*im(w) - ki/w*re(w)]
maximize: ki
constraints:
  robust: norm(loop(w) - [-1, 0]) >= 1/Ms for all w in [0.01, 100]
expected: {objective: 0.3253174117}  # from SciPy, by a search along kp for the least ki that fails
