"""How damage grows, and how it is detected. Nothing here knows of networks or costs."""
