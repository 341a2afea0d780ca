"""Talking to the brokers: connecting, logging in, and looking after topics and offsets."""
