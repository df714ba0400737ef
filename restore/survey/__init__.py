"""Which frames repeat, where shots begin, and what range of tones the film has."""
