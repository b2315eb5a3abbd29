"""Readings in, `Result` out: what the plugin, the commands and the fleet all call."""
