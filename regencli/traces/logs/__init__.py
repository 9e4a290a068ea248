"""Logs of customers or of events, presented as traces."""
