"""Where readings come from. Each kind of receiver is one `Source`."""
