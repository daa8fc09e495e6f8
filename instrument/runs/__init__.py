"""Run folders, and the acquisition that fills them."""
