"""Clients of the rsbandit server."""
