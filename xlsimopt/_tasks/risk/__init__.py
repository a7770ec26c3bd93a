"""What goes beyond one answer: its risk profile, its frontier, and its robustness."""
