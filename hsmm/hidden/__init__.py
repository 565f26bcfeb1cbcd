"""Hidden semi-Markov models: a chain plus an emission."""
