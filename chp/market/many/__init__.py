"""Many runs into one Dataset: days in sequence, or independent days and scenarios in parallel."""
