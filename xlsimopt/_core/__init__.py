"""What every layer shares: the problem, the result, statistics, streams, options and errors."""
