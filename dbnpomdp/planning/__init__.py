"""One component: its diagram, its solved plan, the check on the physics, and the rules."""
