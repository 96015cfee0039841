"""One module for each command: `SUMMARY`, perhaps `DETAILS` and `USAGE`, `add_arguments` and `execute`.

`--help` imports them all, so whatever needs an array library is imported inside a function.
"""
