name: square
routers:
  a: {lat: 47.4, lon: 8.5, cards: {slot1: {base_watts: 70, port_watts: 15}}}
  b: {lat: 46.2, lon: 6.1}
  "San José, CR": {lat: 45.5, lon: 9.2}
  d: {lat: 48.1, lon: 11.6}
links:
  - {ends: [a, b], capacity: 10G, weight: 10, cards: [slot1, null]}
  - {ends: [b, "San José, CR"], capacity: 10G, weight: 10}
  - {ends: ["San José, CR", d], capacity: 10G, weight: 10, delay: 2ms}
  - {ends: [d, a], capacity: 2.5G, weight: 25}
  - {ends: [a, "San José, CR"], capacity: 1G, weight: 15, cards: [slot1, null]}
