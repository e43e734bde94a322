"""What every layer shares: errors, array types and text files."""
