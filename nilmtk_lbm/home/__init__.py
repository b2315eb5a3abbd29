"""A whole record of one home: its solar, its large loads, what is always on, and what it owns."""
