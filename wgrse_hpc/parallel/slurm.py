"""Writes and submits a SLURM job that asks to be requeued until its work is done."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence

from wgrse_hpc.errors import WgrseError
from wgrse_hpc.parallel.stop import EXIT_CODE

WARNING_SECONDS = 120  # before the time limit
_MOST_REQUEUES = 20  # so that a job which hardly advances cannot use up an allocation
_STORED_NOTHING = "wgrse: not requeued: this run stored no point, so give it a longer --time"
_TIME = re.compile(r"(?:(\d+)-(\d+)(?::(\d+))?(?::(\d+))?|(?:(\d+):(?=\d+:))?(\d+)(?::(\d+))?)")


def seconds_of(limit: str) -> int:
    match = _TIME.fullmatch(limit)
    if not match:
        raise WgrseError(f"--time {limit!r}: write minutes, H:MM:SS or D-HH:MM:SS")
    units = (86400, 3600, 60, 1, 3600, 60, 1)
    return sum(int(part or 0) * unit for part, unit in zip(match.groups(), units))


def _directive(name: str, value: object) -> str:
    """A name of one letter is a short option, and an empty value makes a switch."""
    text, flag = str(value), f"-{name}" if len(name) == 1 else f"--{name}"
    if not text.isprintable():
        raise WgrseError(f"{flag} {text!r}: a SLURM option cannot hold a control character")
    separator = " " if len(name) == 1 else "="
    return f"#SBATCH {flag}" + (separator + shlex.quote(text) if text else "")


def job_script(
    options: Mapping[str, object],
    setup: Sequence[str],
    command: Sequence[str],
    requeue: bool,
    count_stored: Sequence[str] = ("false",),
) -> str:
    """Each `setup` line is a shell command; it is quoted so that it cannot spill into the next.

    The job is requeued only if the number that `count_stored` prints has grown.
    """
    # SLURM may send the warning a minute early, which a short job could not afford.
    warning = min(WARNING_SECONDS, seconds_of(str(options["time"])) // 4)
    directives = [_directive(name, value) for name, value in options.items() if value is not None]
    directives += [f"#SBATCH --signal=B:USR1@{warning}"] * (seconds_of(str(options["time"])) > 120)
    directives += [f"#SBATCH --{'' if requeue else 'no-'}requeue"]
    lines = [
        "#!/bin/bash",
        *directives,
        "",
        *(f"eval {shlex.quote(line)} || exit" for line in setup),
        *[f"stored() {{ {shlex.join(count_stored)} 2>/dev/null || echo 0; }}"] * requeue,
        *["before=$(stored)"] * requeue,
        f"{shlex.join(command)} &",
        "step=$!",
        "# Near the time limit, ask the ranks to stop, and end those that cannot in time.",
        f"trap 'warned=1; kill -USR1 $step; (sleep {warning // 2}; kill $step 2>&-) &' USR1",
        "wait $step; status=$?",
        'if [ -n "${warned:-}" ]; then',
        "  wait $step; status=$?",
        f"  [ $status = 0 ] || status={EXIT_CODE}",
        "fi",
    ]
    if requeue:
        lines += [
            "restarts=${SLURM_RESTART_COUNT:-0}",
            f'if [ $status = {EXIT_CODE} ] && [ "$restarts" -lt {_MOST_REQUEUES} ]; then',
            '  if [ "$(stored)" -gt "$before" ]; then scontrol requeue "$SLURM_JOB_ID"',
            f"  else echo {shlex.quote(_STORED_NOTHING)} >&2; fi",
            "fi",
        ]
    return "\n".join([*lines, "exit $status", ""])


def submit(script: str) -> str:
    """Returns the job's number."""
    if not shutil.which("sbatch"):
        raise WgrseError("sbatch was not found; --print shows the job script instead")
    # SBATCH_* variables beat a script's own lines, and only the command line beats them.
    directives = script.partition("\n\n")[0].split("\n")[1:]
    words = ["sbatch", "--parsable", *(word for own in directives for word in shlex.split(own)[1:])]
    # All tasks of an array would write one file.
    environment = {name: own for name, own in os.environ.items() if name != "SBATCH_ARRAY_INX"}
    reply = subprocess.run(words, input=script, capture_output=True, text=True, env=environment)
    if reply.returncode:
        raise WgrseError("SLURM refused the job: " + " ".join(reply.stderr.split()))
    return reply.stdout.strip().split(";")[0]
