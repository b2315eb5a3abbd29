"""Learned per-step evidence: features of the mains, and the networks that read them."""
