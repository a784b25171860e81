# A busy afternoon wakes a link before anything is dropped, and the evening lets it sleep again.
#   routerlab run abilene --scheme speed --step 1.6 --scenario demo
events:
  - {at: 20, scale: 2.1}
  - {at: 31, scale: 1}
