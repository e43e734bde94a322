"""Wire protocols as bytes in and values out, in both directions and without I/O."""
