"""The card image: what an installer puts on the card, and what the machine does with it."""
