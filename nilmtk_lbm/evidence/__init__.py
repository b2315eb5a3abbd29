"""Learned per-step evidence: measures of the mains, and the networks that read them."""
