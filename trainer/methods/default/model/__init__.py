"""The model: a channel for each place, the likelihood of what was heard, and the AGNN that gates it."""
