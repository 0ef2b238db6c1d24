"""RSSI, whose routers may report slowly, may average, and fall silent beyond their range."""
