# A first fill as maker can give back more than one slot, but the count stops at zero.
version: 1
window: 10s
maker_credit: 5
steps:
  - {at: "00:00:00", count: 0}
  - {at: "00:00:01", place: [A], count: 1}
  - {at: "00:00:01", place: [B], count: 2}
  - {at: "00:00:02", place: [C], count: 3}
  - {at: "00:00:02", place: [D], count: 4}
  - {at: "00:00:02", place: [E], count: 5}
  - {at: "00:00:03", make: [A], quantity: 2, count: 0}
  - {at: "00:00:04", place: [F], count: 1}
  - {at: "00:00:04", place: [G], count: 2}
  - {at: "00:00:05", make: [A], quantity: 3, count: 2}
  - {at: "00:00:05", make: [A], count: 2}
  - {at: "00:00:05", make: [B], quantity: 2, count: 0}
  - {at: "00:00:06", place: [H], count: 1}
