wake: 0.0
events:
  - {at: 0.0, control_loss: 0.0}
  - {at: 0.0, scale: 2.28}
  - {at: 1.979, scale: 11.3}
  - {at: 5.464, mute: ["San José, CR", "d"]}
  - {at: 14.009, restore: ["San José, CR", "d"]}
  - {at: 21.014, control_loss: 0.2}
  - {at: 21.014, scale: 5.2}
  - {at: 23.391, scale: 13.8}
  - {at: 26.578, scale: 0.511}
  - {at: 30.313, scale: 8.71}
  - {at: 39.063, control_loss: 0.0}
  - {at: 39.063, scale: 0.174}
  - {at: 41.204, scale: 7.79}
