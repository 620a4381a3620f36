"""Pictures of fits. The module named as a fit's ``kind`` has ``draw(fit, ax)``."""
