"""Who is at home, and in which zone."""
