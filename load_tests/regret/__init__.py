"""The regret benchmark: `python -m load_tests.regret --help`."""
