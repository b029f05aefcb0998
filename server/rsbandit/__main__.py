"""Runs the command line as `python -m rsbandit`."""

from rsbandit.cli.main import main

if __name__ == "__main__":
    main()
