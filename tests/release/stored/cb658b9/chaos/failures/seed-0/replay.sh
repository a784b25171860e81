#!/bin/sh
exec routerlab run chaos/failures/seed-0/network.yaml --scheme guarded --traffic chaos/failures/seed-0/traffic.csv --scenario chaos/failures/seed-0/scenario.yaml --step 42.0 --seed 0 --sim "$@"
