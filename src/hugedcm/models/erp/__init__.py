"""DCM for evoked responses: the neural mass of David et al. (2006), as SPM computes it."""
