"""Many solves over a grid of rates, on several processes, into a file that can be resumed."""
