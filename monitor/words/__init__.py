"""What people are told: losses, rarities, statuses and advice, in the same words wherever they appear."""
