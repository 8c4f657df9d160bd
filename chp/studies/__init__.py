"""Many runs into one Dataset: days, scenarios, and comparisons of methods and formulations."""
