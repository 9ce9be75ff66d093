"""What every method shares: the input type and its checks, threads and progress."""
