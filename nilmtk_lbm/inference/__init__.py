"""One day at a time: the convex program, its variance updates, and decoding into runs."""
