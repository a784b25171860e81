wake: 0.0
events:
  - {at: 0.0, control_loss: 0.2}
  - {at: 0.0, scale: 0.47}
  - {at: 1.958, scale: 14.9}
  - {at: 3.989, scale: 8.96}
  - {at: 4.842, scale: 9.22}
  - {at: 8.275, mute: ["d", "a"]}
  - {at: 15.495, restore: ["d", "a"]}
  - {at: 22.5, control_loss: 0.0}
  - {at: 22.5, scale: 4.46}
  - {at: 24.15, scale: 1.29}
  - {at: 24.85, scale: 13.4}
  - {at: 27.436, scale: 0.401}
  - {at: 30.507, stop: "San José, CR"}
  - {at: 30.854, start: "San José, CR"}
  - {at: 37.859, control_loss: 0.0}
  - {at: 37.859, scale: 4.4}
  - {at: 38.702, scale: 2.59}
  - {at: 41.597, scale: 1.0}
