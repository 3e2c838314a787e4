"""The entry point of a job of `radioeff submit`: VERSION ORDERS SHARE."""

import pickle
import socket
import sys
from pathlib import Path

from radioeff.errors import InputError, RunError
from radioeff.version import __version__


def main(version: str, orders: str, share: str) -> None:
    host = socket.gethostname()
    # Before unpickling, which another version might misread.
    if version != __version__:
        sys.exit(
            f"Error: {host} ({sys.executable}) has radioeff {__version__}, but version {version} "
            "submitted this job. Install the same version for both."
        )
    if not Path(orders).is_file():
        sys.exit(f"Error: {host} cannot see {orders}. Put the store on a file system that all nodes share.")
    try:
        pickle.loads(Path(orders).read_bytes()).carry_out(share)
    except (InputError, RunError, OSError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
