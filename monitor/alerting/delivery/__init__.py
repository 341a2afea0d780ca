"""From incidents to people: routing, digests, the outbox and its receivers."""
