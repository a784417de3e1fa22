# Only an order's first fill gives a slot back. Each order is for 10.
version: 1
window: 10s
steps:
  - {at: "00:00:00", count: 0}
  - {at: "00:00:01", place: [A], count: 1}
  - {at: "00:00:02", place: [B], count: 2}
  - {at: "00:00:02", take: [B], quantity: 2, count: 1}
  - {at: "00:00:03", place: [C], count: 2}
  - {at: "00:00:04", take: [B], quantity: 3, count: 2}
  - {at: "00:00:04", take: [B], count: 2}
  - {at: "00:00:05", place: [D], count: 3}
  - {at: "00:00:05", take: [D], count: 2}
