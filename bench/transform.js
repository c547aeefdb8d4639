/** What the application and its peers do to each flight. */
export const withLateness = ({ id, date, delay, distance, origin, destination }) => ({
  id,
  date,
  route: `${origin}-${destination}`,
  km: Math.round(distance * 1.609),
  late: delay > 15,
})
