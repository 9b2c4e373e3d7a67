"""What it takes to keep a site alive for good: how many chargers, how often, and of which kind."""
