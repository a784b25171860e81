# Under SPEED, Seattle's other link sleeps. Each cut leaves it alone until that link has woken, which takes 200 ms.
#   routerlab run abilene --scheme speed --traffic gravity:0.1 --scenario cut
wake: 200ms
events:
  - {at: 5, cut: [SNVAng, STTLng]}
  - {at: 14, restore: [SNVAng, STTLng]}
  - {at: 23, mute: [SNVAng, STTLng]}    # the carrier stays, so only the dead interval reveals it
  - {at: 32, restore: [SNVAng, STTLng]}
