"""The pure control step: snapshot, plan, memory and time in; commands out."""
