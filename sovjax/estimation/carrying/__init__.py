"""Pricing errors persist, so a quote is best foreseen from its last one and what has moved since."""
