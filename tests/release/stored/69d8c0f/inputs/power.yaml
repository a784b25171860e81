name: our-core
chassis_watts: 450
module_watts: 2
cards:
  - {up_to: 2.5G, watts: 18}
  - {up_to: 100G, watts: 55}
