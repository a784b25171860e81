# One fault of every kind, each judged before the next.
#   routerlab run abilene --scheme speed --traffic gravity:0.1 --scenario bad-day --sim
events:
  - {at: 5, cut: [DNVRng, STTLng]}      # while it sleeps
  - {at: 13, cut: [SNVAng, STTLng]}     # a partition: the link that wakes stays cut
  - {at: 21, restore: [DNVRng, STTLng]}
  - {at: 21, restore: [SNVAng, STTLng]}
  - {at: 30, flap: [IPLSng, KSCYng], times: 4, period: 500ms}
  - {at: 40, kill: HSTNng}              # with an interface asleep
  - {at: 48, start: HSTNng}
  - {at: 56, stop: DNVRng}
  - {at: 64, start: DNVRng}
  - {at: 72, down: [CHINng, NYCMng]}
  - {at: 80, up: [CHINng, NYCMng]}
  - {at: 88, control_loss: 20%}
  - {at: 90, scale: 8}                  # too much for the links that are awake
  - {at: 98, scale: 1}
  - {at: 104, control_loss: 0}
