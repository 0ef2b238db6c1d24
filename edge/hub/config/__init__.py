"""What the operator sets: the settings, the choices made on the page, and the file that keeps them."""
