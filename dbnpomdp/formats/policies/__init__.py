"""Policy files: APPL's XML, ``.alpha``, and graphs as ``.pg`` or Graphviz."""
