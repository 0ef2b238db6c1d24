"""What the routes show and change: the plan's files, the models and the trainer's jobs."""
