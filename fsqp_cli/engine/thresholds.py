"""The thresholds that several parts of the engine share. Any other stands beside its use."""

#: Keeps a divisor off 0, and changes no other.
TINY = 1e-300
#: A sum this much smaller than its terms is their rounding error, with room for long sums.
CANCELLED = 1e-12
#: A fall by less than this share of the objective is no progress.
LEAST_DECREASE = 1e-9
#: A force or an effect below this share of the objective's is as good as none.
WEAK = 1e-6
#: Where a slope or a value all but vanishes, this share of its neighbour's size stands in for it.
STAND_IN = 1e-3
#: A variable this small at the start is taken for 0, which tells nothing of its size.
AS_ZERO = 1e-9
#: The rounding error of one value, relative to itself.
ROUNDING = 4 * 2.0**-52
#: A constraint whose multiplier is this many times too large has no true one.
DEGENERATE = 1e4
