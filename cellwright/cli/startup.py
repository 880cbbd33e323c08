"""Files that make the operating system start a command after a reboot, and again whenever it ends."""

import re
import subprocess
from collections.abc import Mapping, Sequence
from xml.sax.saxutils import escape

from cellwright.schemas.errors import InputError

_UNIT = """\
[Unit]
Description=Cellwright's scheduled replan

[Service]
WorkingDirectory={folder}/
{variables}# For secrets, and for a Prefect server of your own: lines such as PREFECT_API_URL=...
EnvironmentFile=-%h/.config/cellwright.env
ExecStart={command}
SuccessExitStatus=130
Restart=always
RestartSec=60

[Install]
WantedBy=default.target
"""

# Windows starts a task again only if it could not be launched, so a trigger repeats, and is ignored while it runs.
_TASK = """\
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>Cellwright's scheduled replan</Description></RegistrationInfo>
  <Triggers>
    <BootTrigger/>
    <TimeTrigger>
      <Repetition><Interval>PT5M</Interval></Repetition>
      <StartBoundary>2020-01-01T00:00:00</StartBoundary>
    </TimeTrigger>
  </Triggers>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
  </Settings>
  <Actions>
    <Exec>
      <Command>"{program}"</Command>
      <Arguments>{arguments}</Arguments>
      <WorkingDirectory>{folder}</WorkingDirectory>
    </Exec>
  </Actions>
</Task>
"""


def systemd_unit(command: Sequence[str], folder: str, variables: Mapping[str, str]) -> str:
    """A service for the user's own systemd."""
    _refuse(r"[\x00-\x1f]", [*command, folder, *variables.values()], "A systemd unit")
    program, *arguments = command
    return _UNIT.format(
        folder=folder.replace("%", "%%").rstrip("/"),
        variables="".join(f"Environment={_quoted(f'{name}={value}')}\n" for name, value in variables.items()),
        command=" ".join([_quoted(program), *(_quoted(word.replace("$", "$$")) for word in arguments)]),
    )


def windows_task(command: Sequence[str], folder: str) -> str:
    """XML for the Task Scheduler. It is all ASCII, so that no shell's choice of encoding can spoil it."""
    program, arguments = command[0], subprocess.list2cmdline(command[1:])
    # The scheduler replaces %NAME% and $(Arg0), and has no way to escape them.
    _refuse(r"[\x00-\x1f]|%[^%]*%|\$\(Arg\d+\)", [program, arguments, folder], "A Windows task")
    task = _TASK.format(program=escape(program), arguments=escape(arguments), folder=escape(folder))
    return task.encode("ascii", "xmlcharrefreplace").decode()


def _quoted(word: str) -> str:
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'


def _refuse(pattern: str, texts: Sequence[str], holder: str) -> None:
    for text in texts:
        if found := re.search(pattern, text):
            raise InputError(
                f"{holder} cannot hold the {found[0]!r} in {text}. Rename the folder, or change the value."
            )
