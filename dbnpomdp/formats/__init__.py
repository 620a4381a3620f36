"""Files in and out: models, policies, the native archive, and the one door for text."""
