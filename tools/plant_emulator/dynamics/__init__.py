"""The plant at a hundredth of a second: frequency, voltage and the breaker."""
