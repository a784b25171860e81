# A test for any scheme: traffic goes around a router that loses power, and reaches it again when it is back.
#   routerlab run abilene --traffic gravity:0.1 --scenario test-restart --sim
events:
  - {at: 4, power_off: KSCYng}
  - {at: 4, expect: {delivers: true, failed: [[KSCYng, DNVRng], [KSCYng, HSTNng], [KSCYng, IPLSng]]}, within: 3s}
  - {at: 10, power_on: KSCYng}
  - {at: 10, expect: {delivers: true, failed: 0}, within: 5s}
