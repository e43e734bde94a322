"""Commitment of the gensets together with the machines that fill and draw on tanks."""
