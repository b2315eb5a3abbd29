"""Stage 5: convert each flow to watts, and net them."""
