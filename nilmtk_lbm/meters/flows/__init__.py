"""Stage 4: pick the flows that make up the mains, and read their numbers."""
