"""Learned per-step evidence: features of the mains, and the trees that read them."""
