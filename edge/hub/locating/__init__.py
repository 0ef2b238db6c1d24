"""The model at work in the hub: loading it, feeding it, and shedding overload."""
