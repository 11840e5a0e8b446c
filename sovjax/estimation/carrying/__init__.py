"""Pricing errors persist, so a quote is foreseen from its last one and what has moved since."""
