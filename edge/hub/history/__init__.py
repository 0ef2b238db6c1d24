"""Where people have been, if the operator has turned that on."""
