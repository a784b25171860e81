networks: [network.yaml]
schemes: [{scheme: eate, parameters: {rule: paper}}, {scheme: guarded, parameters: {max_utilization: [0.5]}}, spf]
traffic: gravity:0.1
power: power.yaml
scenario: scenario.yaml
delay: true
step: 4
