"""The thresholds that several parts of the engine use. Any other stands beside its use."""

# These are empirical.
#: Keeps a divisor off 0, and changes no other.
TINY = 1e-300
#: A sum below this fraction of its terms is their rounding error, with room for long sums.
CANCELLED = 1e-12
#: A relative decrease in the objective below this is no progress.
LEAST_DECREASE = 1e-9
#: A term of ∇L, or an effect on the objective, below this fraction of its scale counts as 0.
WEAK = 1e-6
#: A scale factor that all but vanishes is replaced by this fraction of a related one.
STAND_IN = 1e-3
#: A variable this small at the start is taken for 0, which tells nothing of its size.
AS_ZERO = 1e-9
#: The relative rounding error of one value.
ROUNDING = 4 * 2.0**-52
#: The error that solving for all variables at once leaves in each, relative to the largest.
SOLVE_ERROR = 1e-13
#: A constraint's term of ∇L above this multiple of the objective's shows that a constraint
#: qualification fails.
DEGENERATE = 1e4
