"""What one cell of text says: a date, a number or a unit. Every stage uses these."""
