"""The daemon: a thin loop round `edge.locate`, from sources to outputs."""
