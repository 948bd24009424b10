monitors:
- detector:
    windows:
    - 20
  key: k
  name: level
  stale_after: 600
  time: t
  value: x
- detector:
    windows:
    - 20
  key:
  - k
  - n
  name: counter
  time: t
  transform: rate
  value: c
- detector:
    type: rate
    windows:
    - 30
  lateness: 2
  name: events
  time: t
source:
  path: input.jsonl
  type: file
state:
  path: state.sqlite
