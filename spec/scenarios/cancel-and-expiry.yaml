# Neither a cancel nor an expiry gives anything back.
version: 1
window: 10s
steps:
  - {at: "00:00:00", count: 0}
  - {at: "00:00:01", place: [A], count: 1}
  - {at: "00:00:02", cancel: [A], count: 1}
  - {at: "00:00:02", place: [B], count: 2}
  - {at: "00:00:03", place: [C], count: 3}
  - {at: "00:00:03", take: [C], count: 2}
  - {at: "00:00:05", place: [D], count: 3}
  - {at: "00:00:06", place: [E], count: 4}
  - {at: "00:00:06", expire: [E], count: 4}
  - {at: "00:00:07", cancel: [D], count: 4}
  - {at: "00:00:07", place: [F], count: 5}
