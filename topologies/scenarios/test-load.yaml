# A test: a surge wakes a link, and it sleeps again when the surge is over.
#   routerlab run abilene --scheme speed --traffic gravity:0.1 --scenario test-load --sim
events:
  - {at: 0, expect: {asleep: 2}, within: 7s}
  - {at: 8, scale: 8}
  - {at: 8, expect: {awake: [ATLAng, HSTNng], delivers: true}, within: 3s}
  - {at: 14, scale: 1}
  - {at: 14, expect: {asleep: 2}, within: 10s}
