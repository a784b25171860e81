# A test: Seattle's spare link sleeps, and takes over within a second when the other is cut.
#   routerlab run abilene --scheme speed --traffic gravity:0.1 --scenario test-cut --sim
events:
  - {at: 0, expect: {asleep: [DNVRng, STTLng], path: [STTLng, SNVAng, DNVRng]}, within: 7s}
  - {at: 8, cut: [SNVAng, STTLng]}
  - {at: 8, expect: {delivers: true, awake: [DNVRng, STTLng], path: [STTLng, DNVRng, SNVAng]}, within: 1s}
  - {at: 12, restore: [SNVAng, STTLng]}
  - {at: 12, expect: {failed: 0, asleep: 2}, within: 10s}
