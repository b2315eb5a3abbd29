"""Learning chains, population priors, noise scales and evidence from submeters."""
