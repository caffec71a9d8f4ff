"""A class for each kind of noise. `base.Noise` says what one must know, and `kinds` lists them."""
