"""Write the hashes that `vessel check` compares with, if all engines agree on them.

Usage: record_check.py [NETWORK...]. Run it after changing a network of the check.
"""

import json
import sys

from vessel.check.networks import NETWORKS
from vessel.check.running import HASHES, chosen_networks, find_targets, run_on

hashes = json.loads(HASHES.read_text("utf-8"))
for name in chosen_networks(sys.argv[1:]):
    network = NETWORKS[name]()
    found = {run_on(target, network)[0] for target in find_targets()}
    if len(found) > 1:
        sys.exit(f"the engines differ on {name}, so nothing is written")
    print(name, "is unchanged" if found == {hashes.get(name)} else "has a new hash", flush=True)
    hashes[name] = found.pop()
kept = {name: hashes[name] for name in NETWORKS if name in hashes}
HASHES.write_text(json.dumps(kept, indent=2) + "\n", "utf-8")
