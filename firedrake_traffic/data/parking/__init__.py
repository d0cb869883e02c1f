"""Read where cars may park, and on what terms."""

#: A ride in a file of car parks: the km from the car park to its end, and then its other fields.
RIDE_COLUMNS = "ride_east_km", "ride_north_km", "ride_minutes", "headway_minutes", "fare"
