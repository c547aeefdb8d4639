/** What both sides of the transform measure do to each flight. */
export const withLateness = ({ id, date, delay, distance, origin, destination }) => ({
  id,
  date,
  route: `${origin}-${destination}`,
  km: Math.round(distance * 1.609),
  late: delay > 15,
})
