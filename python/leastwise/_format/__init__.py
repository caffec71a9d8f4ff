"""The values of a saved file, and its limits. Whatever saves itself is written and read with these."""
