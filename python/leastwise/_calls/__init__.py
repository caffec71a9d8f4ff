"""The public calls that make single fits, and the one that makes data."""
