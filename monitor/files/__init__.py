"""From a file of history to ticks. `history.py` joins the steps, and each folder holds one of them."""
