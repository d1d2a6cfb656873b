description: The problem rocket again, as differential equations, with a thrust that is linear on each of n pieces.
parameters: {n: 100, exhaust: 0.5, dry: 0.6}
time: [0, duration]
variables:
  duration: {start: 0.2, lower: 0}
states:
  height: {initial: 1, lower: 1}
  speed: {initial: 0, lower: 0}
  mass: {initial: 1, final: dry}
controls:
  thrust: {start: 1.75, lower: 0, upper: 3.5, pieces: n, shape: linear}
definitions:
  drag: 310*speed^2*exp(-500*(height - 1))
dynamics:
  height': speed
  speed': (thrust - drag)/mass - 1/height^2
  mass': -thrust/exhaust
maximize: height(duration)
expected: {objective: 1.012836869}
