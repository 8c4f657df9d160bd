"""Who is paid what, under one set of prices or under several rules side by side."""
