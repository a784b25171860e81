# Internet2's Abilene backbone on 2003-04-10, with its capacities and OSPF weights.
# The facts are from Yin Zhang's AbileneTM data set, and the routers are in the order of its matrices.
# Delays are great-circle distances at 200 km/ms.
name: abilene
routers:
  ATLA-M5: {lat: 33.75, lon: -84.3833}
  ATLAng: {lat: 33.75, lon: -84.3833}
  CHINng: {lat: 41.8333, lon: -87.6167}
  DNVRng: {lat: 40.75, lon: -105}
  HSTNng: {lat: 29.770031, lon: -95.517364}
  IPLSng: {lat: 39.780622, lon: -86.159535}
  KSCYng: {lat: 38.961694, lon: -96.596704}
  LOSAng: {lat: 34.05, lon: -118.25}
  NYCMng: {lat: 40.7833, lon: -73.9667}
  SNVAng: {lat: 37.38575, lon: -122.02553}
  STTLng: {lat: 47.6, lon: -122.3}
  WASHng: {lat: 38.897303, lon: -77.026842}
links:
  - {ends: [ATLA-M5, ATLAng], capacity: 9920, weight: 1, delay: 0ms}
  - {ends: [ATLAng, HSTNng], capacity: 9920, weight: 1176, delay: 5.705329ms}
  - {ends: [ATLAng, IPLSng], capacity: 2480, weight: 587, delay: 3.444714ms}
  - {ends: [ATLAng, WASHng], capacity: 9920, weight: 846, delay: 4.361652ms}
  - {ends: [CHINng, IPLSng], capacity: 9920, weight: 260, delay: 1.295497ms}
  - {ends: [CHINng, NYCMng], capacity: 9920, weight: 700, delay: 5.724347ms}
  - {ends: [DNVRng, KSCYng], capacity: 9920, weight: 639, delay: 3.720074ms}
  - {ends: [DNVRng, SNVAng], capacity: 9920, weight: 1295, delay: 7.569993ms}
  - {ends: [DNVRng, STTLng], capacity: 9920, weight: 2095, delay: 7.854873ms}
  - {ends: [HSTNng, KSCYng], capacity: 9920, weight: 902, delay: 5.134158ms}
  - {ends: [HSTNng, LOSAng], capacity: 9920, weight: 1893, delay: 10.964808ms}
  - {ends: [IPLSng, KSCYng], capacity: 9920, weight: 548, delay: 4.506317ms}
  - {ends: [LOSAng, SNVAng], capacity: 9920, weight: 366, delay: 2.518247ms}
  - {ends: [NYCMng, WASHng], capacity: 9920, weight: 233, delay: 1.674942ms}
  - {ends: [SNVAng, STTLng], capacity: 9920, weight: 861, delay: 5.679968ms}
