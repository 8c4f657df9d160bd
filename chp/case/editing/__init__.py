"""Change a case with the words of `make_case`."""
