# T1 to T10 of the rule's first edition, a minute apart. Every first fill is worth one slot.
version: 1
window: 1d
steps:
  - {at: "00:01:00", place: [A], count: 1}
  - {at: "00:02:00", place: [B], count: 2}
  - {at: "00:03:00", make: [A], quantity: 2, count: 1}
  - {at: "00:04:00", make: [A], quantity: 2, count: 1}
  - {at: "00:05:00", place: [C], count: 2}
  - {at: "00:05:00", place: [D], count: 3}
  - {at: "00:06:00", make: [C], count: 2}
  - {at: "00:07:00", make: [B], count: 1}
  - {at: "00:08:00", place: [E], count: 2}
  - {at: "00:09:00", take: [E], count: 1}
  - {at: "00:10:00", place: [F], count: 2}
