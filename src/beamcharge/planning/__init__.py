"""From a power table and batteries to a round: utility, greedy, bound, routes, fleets and the plan."""
