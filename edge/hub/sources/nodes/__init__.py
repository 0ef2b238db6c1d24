"""Nodes that publish RSSI to the broker: ESPresense's, and any others on a topic of our own."""
