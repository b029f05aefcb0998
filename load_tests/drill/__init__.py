"""Sends traffic through three replicas while things fail, and checks the store against a ledger."""
