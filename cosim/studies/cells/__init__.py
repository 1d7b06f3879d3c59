"""A pack from an electrochemical model of its cell."""
