"""Forwarding alerts to the services that notify people."""
