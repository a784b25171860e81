#!/usr/bin/env bash
# Has the release write the files in stored/ from those in stored/inputs. Usage: record.sh TREE_OF_THE_RELEASE
set -euo pipefail
PYTHONPATH=$(realpath "$1")
export PYTHONPATH
cd "$(dirname "$0")/stored"
rm -rf run chaos compare sweep link.*
routerlab() { python -m lab.cli "$@"; }
common=(inputs/network.yaml --traffic gravity:0.1 --sim)

cp "$PYTHONPATH/packaging/routerd.yaml" inputs/
echo "an example, and no secret" >inputs/key
python ../surface.py >surface.json
python - <<'END'
import json, pathlib
path = pathlib.Path("surface.json")
lines = lambda part: ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
spell = lambda part: f"{{\n{lines(part)}\n }}" if isinstance(part, dict) else json.dumps(part)
path.write_text("{\n" + ",\n".join(f' "{name}": {spell(part)}' for name, part in json.loads(path.read_text()).items()) + "\n}\n")
END

routerlab run "${common[@]}" --scheme guarded --scenario inputs/scenario.yaml --power inputs/power.yaml --out run
routerlab logs run >run/logs.txt
routerlab compare "${common[@]}" --schemes spf,speed:variant=speed-c --step 4 --out compare
routerlab sweep inputs/grid.yaml --workers 1 --out sweep

# Only a seed that fails is saved, so this router installs its routes out of order.
python - chaos "${common[@]}" --scheme guarded --seeds 0:1 --out chaos <<'END' || true
import sys
from lab.cli.main import main
from routerd.routing.installer import Installer
Installer._in_order = lambda self, destinations: destinations
sys.exit(main())
END
sed -i "s|$PWD/||g" chaos/chaos.json chaos/failures/*/replay.sh

routerlab up inputs/network.yaml --name recorded --scheme greente --traffic gravity:0.1 --lifetime 60
routerlab capture recorded b a --control --seconds 4 --out link.pcap &
sleep 1.5
routerlab link recorded a b down
routerlab link recorded a b up
routerlab link recorded b "San José, CR" cut
wait
routerlab down recorded
routerlab decode link.pcap --json >link.jsonl
routerlab decode link.pcap --network inputs/network.yaml >link.txt

find . -name report.html -delete # megabytes each, and made anew from the rest
