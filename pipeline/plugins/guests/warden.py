"""End a guest process and all that it started, as soon as this script's input closes.

The input is a pipe from the guest's owner, so it closes even if that is killed. The guest cannot
watch for this by itself, since it may be stuck in the user's code.
"""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

if __name__ == "__main__":
    guest, folder = sys.argv[1:]
    sys.stdin.buffer.read()
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", guest], check=False)
    else:
        with suppress(OSError):
            os.killpg(int(guest), signal.SIGKILL)
    shutil.rmtree(folder, ignore_errors=True)
