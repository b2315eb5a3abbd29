"""Stage 2: find the table in a file of any format."""
