name: filter
description: A linear-phase low-pass filter with the least stopband gain for a given ripple.
# The filter has 2n - 1 taps. Frequencies are fractions of the Nyquist frequency.
parameters:
  n: 12
  pass: 0.25
  stop: 0.4
  ripple: 0.01
variables:
  tap: {size: n}  # from the centre outward
definitions:
  gain(w): tap[1] + 2*sum(tap[k]*cos((k - 1)*pi*w) for k in 2..n)
minimize:
  stopband: max(abs(gain(w)) for w in linspace(stop, 1, 300))
constraints:
  passband: abs(gain(w) - 1) <= ripple for w in linspace(0, pass, 100)
expected: {objective: 0.03687843538}  # from SciPy (HiGHS)
