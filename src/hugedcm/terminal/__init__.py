"""What the command shows: progress while a study runs, and then its answer or its failure."""
