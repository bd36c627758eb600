"""Where each quantity stands in the arrays of the kernel. Numba is not imported here."""

# The model's constants on their natural scale, in the order in which the kernel takes them.
CONSTANTS = ("mu2_0", "sigma2_0", "mu3_0", "sigma3_0", "kappa", "omega", "theta", "zeta", "beta")
MU2, SIGMA2, MU3, SIGMA3, KAPPA, OMEGA, THETA, ZETA, BETA = range(len(CONSTANTS))
STATES = 4
# A trial's fields. OUTCOME is 1 for the input 1, -1 for 0, and 0 for none. ANSWER is the same for
# the response, and 0 wherever nothing is scored.
OUTCOME, ANSWER, CUE = range(3)
FIELDS = 3
# What is recorded of a trial: the four states after it, and then these.
PREDICTED_SIGMA2, PREDICTED_SIGMA3, VOLATILITY_ERROR, LOG_ODDS = range(STATES, STATES + 4)
RECORDED = STATES + 4
