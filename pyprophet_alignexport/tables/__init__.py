"""Users' text tables, and the experimental designs in them."""
