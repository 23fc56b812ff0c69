"""How close `cells` comes to the truth, beside the published alternatives."""
