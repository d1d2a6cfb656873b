name: bands
description: The low-pass filter of `lowpass`, with its worst error taken over the whole of each band.
# The filter has 2n - 1 taps. Frequencies are fractions of the Nyquist frequency.
parameters: {n: 40}
variables:
  a: {index: 0..n-1}  # from the centre outward
definitions:
  response(w): sum(a[k]*cos(k*pi*w) for k in 0..n-1)
minimize:
  passband: abs(response(w) - 1) for all w in [0, 0.3]
  stopband: abs(response(w)) for all w in [0.35, 1]
expected: {objective: 0.0100567924}  # from SciPy (HiGHS), by exchange of points
