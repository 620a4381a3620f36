"""From a sheet of records, in any of its forms, to ``Records``. ``reader.py`` is the door."""
