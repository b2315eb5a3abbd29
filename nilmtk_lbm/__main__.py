"""`python -m nilmtk_lbm`, the same as the `nilmtk-lbm` command."""

from nilmtk_lbm.cli import main

if __name__ == "__main__":
    main()
