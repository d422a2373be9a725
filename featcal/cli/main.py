"""The entry point. It imports next to nothing, so that `--help` answers at once."""

import sys
from collections.abc import Sequence

from featcal import __version__
from featcal.cli import COMMANDS, load_command
from featcal.cli.faults import reported_faults
from featcal.core.errors import unknown_name


def main(arguments: Sequence[str] | None = None) -> None:
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with reported_faults():
        if command in ("-h", "--help", "help"):
            print(_usage())
        elif command == "--version":
            print(f"featcal {__version__}")
        elif command not in COMMANDS:
            raise unknown_name("command", command, COMMANDS)
        elif COMMANDS[command][0] == "questions":  # these take flags, and no configuration
            load_command(command)(rest)
        else:
            from featcal.cli.launch import launch

            launch(command, rest)


def _usage() -> str:
    lines = "\n".join(f"  {name:<12} {purpose}" for name, (_, purpose) in COMMANDS.items())
    return (
        f"usage: featcal COMMAND [key=value ...]\n\ncommands:\n{lines}\n\n"
        "`featcal COMMAND --help` lists a command's settings."
    )
