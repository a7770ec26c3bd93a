"""Fresh replications of the winner, and the checks that a method's claims must then pass."""
