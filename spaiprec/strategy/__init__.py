"""All policy: which methods are tried, in what order, and for how long."""
