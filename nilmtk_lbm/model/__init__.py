"""Frozen records of what is known about appliances, and the arithmetic of melding."""
