"""The only place where an LP, MILP or QP is solved, and the deadline and Ctrl-C that end a solve."""
