wake: 200ms
events:
  - {at: 5, cut: [a, b]}
  - {at: 6, restore: [a, b]}
  - {at: 8, mute: [d, "San José, CR"]}
  - {at: 11, restore: [d, "San José, CR"]}
  - {at: 12, flap: [a, d], times: 1, period: 500ms}
  - {at: 13, down: [b, a]}
  - {at: 14, up: [b, a]}
  - {at: 15, kill: d}
  - {at: 16, start: d}
  - {at: 17, stop: b}
  - {at: 19, start: b}
  - {at: 20, control_loss: 10%}
  - {at: 21, scale: 2}
  - {at: 22, control_loss: 0}
