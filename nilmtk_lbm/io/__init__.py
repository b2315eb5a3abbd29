"""Meter files in, results out, and saved models."""
