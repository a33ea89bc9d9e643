"""A made-up plant and a flight over it, with the truth known."""
