"""The running gateway. It is the only place with threads, processes and the real clock."""
