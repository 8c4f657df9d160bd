"""How tables tell time: dates, clock changes, numbered periods, intervals, and the steps that they make."""
