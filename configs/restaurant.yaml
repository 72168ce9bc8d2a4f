# A restaurant with no console: white coves and a coloured shop front, run by a schedule.
version: 1
name: restaurant
location: {latitude: 51.51, longitude: -0.13}   # south and west are negative
timezone: Europe/London
fade_time: 5s

supplies:
  main: {max_current_ma: 16A}   # a 20 A supply, with some to spare

chains:
  - name: dining
    chip: skc6812-wwa
    output: {driver: dpi, gpio: 4}
    supply: main
    pixels: 240
    universe: 1
    input: cct                  # for a console at a party: level, then temperature
    gamma: 2.2
    on_start: {kelvin: 2700, level: 50%}   # until the first look is set
  - name: bar
    chip: skc6812-wwa
    output: {driver: dpi, gpio: 5}
    supply: main
    pixels: 120
    universe: 2
    input: cct
    gamma: 2.2
    on_start: {kelvin: 2700, level: 50%}
  - name: front
    chip: sk6812-side-a
    output: {driver: dpi, gpio: 6}
    supply: main
    pixels: 100
    universe: 3
    gamma: 2.2

zones:
  coves: {chains: [dining, bar]}

looks:
  lunch:
    coves: {kelvin: 3500, level: 80%}
    front: off
  dinner:
    coves: {kelvin: 2400, level: 30%}
    front: {colour: amber, level: 70%}
  late:
    dining: {kelvin: 2200, level: 15%}
    bar: {kelvin: 2200, level: 40%}
  festive:                      # leaves the coves as they are
    front: {colour: red, level: 80%}
  cleaning:                     # for `pixelbridge look cleaning`
    coves: {kelvin: 5000, level: 100%}
  closed:
    coves: off
    front: off

schedule:
  - {at: "11:00", look: lunch}
  - {at: sunset, look: dinner, fade_time: 10min}
  - {at: sunset+15m, dates: Dec 1 - Jan 6, look: festive}
  - {at: "22:30", look: late, fade_time: 5min}
  - {at: "23:30", days: sun-thu, look: closed}
  - {at: "1:00 am", days: [sat, sun], look: closed}   # the nights of Friday and Saturday
