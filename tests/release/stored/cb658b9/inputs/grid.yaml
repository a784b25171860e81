networks: [network.yaml]
schemes: [spf, {scheme: guarded, parameters: {max_utilization: [0.5]}}]
traffic: gravity:0.1
power: power.yaml
scenario: scenario.yaml
step: 4
