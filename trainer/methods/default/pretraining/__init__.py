"""All that is learned from the plan alone: `tasks` in twins, `meta`-learning on them, and the `base`."""
