"""What stands before every route: connections, TLS and the guards."""
