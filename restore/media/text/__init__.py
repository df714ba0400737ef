"""The text files that users write: cut lists, corrections and look-up tables."""
