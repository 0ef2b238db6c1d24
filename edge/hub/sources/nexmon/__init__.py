"""Nexmon over ZeroMQ: the sockets, the routers' keys and clocks, decoding, prompting and health."""
