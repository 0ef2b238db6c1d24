"""What a household sees: who is where now, and the wall map."""
