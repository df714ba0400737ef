"""Training the networks that ship with the package; scripts/train.py is the command."""
