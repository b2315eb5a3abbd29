"""The melded posterior of a day, summed over paths."""
