# A fill lowers today's count, whenever its order was placed. Hours past 24 are the next day's.
version: 1
window: 1d
steps:
  - {at: "09:00:00", place: [o1, o2, o3, o4, o5], count: 5}
  - {at: "24:00:00", count: 0}
  - {at: "33:00:00", place: [o6, o7, o8, o9, o10, o11, o12, o13, o14, o15], count: 10}
  - {at: "36:00:00", make: [o1, o2, o3, o4, o5], count: 5}
  - {at: "37:00:00", make: [o6, o7, o8, o9, o10], count: 0}
  - {at: "38:00:00", place: [o16, o17], count: 2}
  - {at: "39:00:00", make: [o11, o12, o13, o14, o15], count: 0}
