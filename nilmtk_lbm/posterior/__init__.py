"""The melded posterior of a day: exact sums over the chains' paths, and what is read from them."""
