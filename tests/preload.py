"""What the launcher's server does before it forks."""

from clips import blot, pan

import restore.cli.commands

for colour in (False, True):
    restore.run(blot(pan(3, colour=colour), (1, 40, 60, 5)))
