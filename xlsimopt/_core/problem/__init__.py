"""What is asked: variables, statistics, constraints, and the designs that they allow."""
