"""PBS's qsub and qstat, with detached processes as jobs: stand_in_scheduler.py FOLDER COMMAND ...

The first job of `select_restart` is killed without a word, as for exceeding its memory.
"""

import json
import shlex
import subprocess
import sys
from pathlib import Path

folder, command, *arguments = sys.argv[1:]
record = Path(folder, "jobs.jsonl")

if command == "qsub":
    script = sys.stdin.read()
    job = Path(shlex.split(script.splitlines()[1])[1]).read_text()
    earlier = record.read_text() if record.exists() else ""
    job_id = f"{len(earlier.splitlines()) + 1}.server"
    with record.open("a") as file:
        print(json.dumps({"id": job_id, "arguments": arguments, "job": job}), file=file)
    if "select_restart" not in job or "select_restart" in earlier:
        running = Path(folder, job_id)
        running.write_text(script)
        with Path(arguments[arguments.index("-o") + 1]).open("w") as log:
            subprocess.Popen(
                ["sh", "-c", 'sh "$0"; rm "$0"', running],
                cwd="/",
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
    print(job_id)
elif Path(folder, arguments[-1]).exists():
    print("    job_state = R")
else:
    # Spares the test the minute that is allowed for a slow file system.
    ended = Path(".snakemake", "cluster_jobs", arguments[-1], "ended")
    subprocess.run(["touch", "-t", "200001010000", ended], check=True)
    sys.exit(f"qstat: {arguments[-1]} is gone")
