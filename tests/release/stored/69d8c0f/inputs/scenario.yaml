wake: 200ms
events:
  - {at: 5, cut: [a, b]}
  - {at: 6, restore: [a, b]}
  - {at: 7, lossy: [d, "San José, CR"], share: 5%}
  - {at: 8, one_way: [d, "San José, CR"]}
  - {at: 11, restore: [d, "San José, CR"]}
  - {at: 12, flap: [a, d], times: 1, period: 500ms}
  - {at: 13, cut_group: duct}
  - {at: 14, restore_group: duct}
  - {at: 15, power_off: d}
  - {at: 16, power_on: d}
  - {at: 17, slow_wake: [a, d], takes: 1s}
  - {at: 18, weight: [a, b], to: 12}
  - {at: 19, clock_forward: b, by: 5s}
  - {at: 20, control_loss: 10%}
  - {at: 21, scale: 2}
  - {at: 22, control_loss: 0}
