"""What every layer needs: array types, names, argument checks, compiling and threads."""
