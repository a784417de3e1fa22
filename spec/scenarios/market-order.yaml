# A market order fills twice, and the rest expires: one credit. A rests, to keep the count off zero.
version: 1
window: 10s
steps:
  - {at: "00:00:01", place: [A], count: 1}
  - {at: "00:00:02", place: [M], count: 2}
  - {at: "00:00:02", take: [M], quantity: 2, count: 1}
  - {at: "00:00:02", take: [M], quantity: 2, count: 1}
  - {at: "00:00:02", expire: [M], count: 1}
