#!/usr/bin/env bash
# Has a release write a set of stored files from those in the set's `inputs`.
# Usage: record.sh VENV_OF_THE_RELEASE tests/release/stored/COMMIT
set -euo pipefail
PATH=$(realpath "$1")/bin:$PATH
cd "$2"
rm -rf run chaos compare sweep advice link.*
common=(inputs/network.yaml --traffic gravity:0.1 --sim)

python - >daemon.json <<'END'
import msgspec
from routerd.daemon.config import load_config
print(msgspec.json.encode(load_config("inputs/routerd.yaml"), enc_hook=str).decode())
END

routerlab run "${common[@]}" --scheme resilient --scenario inputs/scenario.yaml --power inputs/power.yaml --out run
routerlab logs run >run/logs.txt
routerlab show run a routes --json >run/routes.json
routerlab compare "${common[@]}" --schemes spf,speed:variant=speed-c --step 4 --out compare
routerlab advise inputs/network.yaml --loads inputs/loads.csv --out advice

# This sweep gets a Ctrl-C once two of its cells are done.
python -c '
import itertools, signal, sys
from lab.campaigns import sweep
from lab.cli.main import main
record, done = sweep._record, itertools.count()
sweep._record = lambda *cell: record(*cell) if next(done) < 2 else signal.raise_signal(signal.SIGINT)
sys.exit(main())
' sweep inputs/grid.yaml --workers 1 --out sweep || true

# Only a seed that fails is saved, so this router installs its routes out of order.
python - chaos "${common[@]}" --scheme guarded --seeds 0:1 --no-shrink --out chaos <<'END' || true
import sys
from lab.cli.main import main
from routerd.routing.installer import Installer
Installer._in_order = lambda self, destinations: destinations
sys.exit(main())
END

routerlab up inputs/network.yaml --name recorded --scheme greente --traffic gravity:0.1 --ipv6 --lifetime 60
routerlab capture recorded b a --control --seconds 15 --out link.pcap &
until [ -e link.pcap ]; do sleep 0.1; done
routerlab router recorded a kill
routerlab router recorded a start
routerlab link recorded b "San José, CR" cut
wait
routerlab down recorded
routerlab decode link.pcap --json >link.jsonl
routerlab decode link.pcap --network inputs/network.yaml >link.txt

find . -name '*.html' -delete # megabytes each, and made anew from the rest
sed -i "s|$PWD/||g" daemon.json chaos/chaos.json chaos/failures/*/replay.sh
