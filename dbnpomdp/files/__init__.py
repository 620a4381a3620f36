"""Text, spreadsheets, the native archive and atomic writing. Nothing here knows of models."""
