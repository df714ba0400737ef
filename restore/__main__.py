from restore.cli import command

command()
